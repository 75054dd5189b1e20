"""TM light in a metal slot, whose propagating mode carries its power against its phase."""

import numpy as np
import pytest

import rkfd

H = 0.01


def slot(metal, core):
    w = 1 / np.array(20 * [metal] + 10 * [core] + 20 * [metal])
    K = (np.diag(w[:-1] + w[1:]) - np.diag(w[1:-1], 1) - np.diag(w[1:-1], -1)) / H**2
    return K - (2 * np.pi) ** 2 * np.eye(len(K)), np.diag(w[:-1] + w[1:]) / 2


@pytest.mark.parametrize("branch", [None, "outgoing", "bounded"])
@pytest.mark.parametrize("loss", [0, 1e-2])
@pytest.mark.parametrize(("metal", "core"), [(-3, 4), (-3.1, 4.2), (-30, 2)])
def test_every_mode_takes_the_root_that_decays_under_a_little_loss(metal, core, loss, branch):
    K, M = slot(metal - 1j * loss, core)
    config = {"operator": {"matrix": K, "mass": M}, "h": H, "scheme": "discrete"}
    result = rkfd.fit(config, branch=branch)
    lossy = np.linalg.eigvals(np.linalg.solve(*slot(metal - 1j * (loss or 1e-8), core)[::-1]))
    assert (result.status, result.warnings) == ("ok", ())
    np.testing.assert_allclose(
        result(lossy), np.sqrt(lossy) * np.sqrt(1 + H**2 * lossy / 4), rtol=1e-5
    )
    assert any("backward" in note for note in result.notes) == (metal > -30)


def test_a_pencil_with_both_signs_turned_is_the_same_guide():
    K, M = slot(2, 4)
    first, second = (
        rkfd.fit({"operator": {"matrix": s * K, "mass": s * M}, "h": H}, scheme="discrete")
        for s in (1, -1)
    )
    lowest = first.problem.eigenvalues().real.min()
    assert second(lowest) == pytest.approx(first(lowest), rel=1e-5)
