"""Gradients in the continuous scheme, against Runge–Kutta solves."""

import gradients
import numpy as np
import pytest
from scipy.special import h2vp, hankel2

import rkfd

FLUID, OMEGA = gradients.random_rows(4), 2 * np.pi * 12


@pytest.mark.parametrize("seed", range(4))
def test_the_true_error_is_within_tol(seed):
    result, ratio = gradients.judged(seed, modes=8)
    assert (result.status, ratio <= 1) == ("ok", True)
    rkfd.save(result, "out.h5")
    points = np.array([-1e-4, 0.3, 1e4])
    assert np.array_equal(rkfd.load("out.h5").problem.dtn(points), result.problem.dtn(points))


@pytest.mark.parametrize("t", [0, 2e-3, 0.3, 40])
@pytest.mark.parametrize("end", ["rigid", "free", "circle"])
def test_walls_and_shells(t, end):
    config = {"operator": {"eigenvalues": [t]}, "frequency": 12, "scheme": "continuous"}
    keys, shape = {"halfspace": end}, {"end": {"rigid": [[1], [0]], "free": [[0], [1]]}.get(end)}
    if end == "circle":
        vp, _, rho = gradients.linear(FLUID, OMEGA)(len(FLUID) - 1, 0)
        order, k, outer = 20 * t**0.5, OMEGA / vp, 20 + FLUID[-1, 0]
        start = [[1], [k * h2vp(order, k * outer) / hankel2(order, k * outer) / rho]]
        keys, shape = {"geometry": {"circle": 20}}, {"radius": 20, "dimension": 2, "end": start}
    problem = rkfd.load_config(config | keys, profile=gradients.written(FLUID))
    exact = gradients.exact_dtn(FLUID[:, 0], gradients.linear(FLUID, OMEGA), OMEGA, t, **shape)
    assert problem.dtn(problem.eigenvalues()[0]) == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize("seed", [0, 1])
def test_on_intervals_and_for_the_resonances(seed):
    config = {"operator": {"intervals": [[1e-3, 50]]}, "frequency": 40, "scheme": "continuous"}
    rows = gradients.random_rows(seed)
    rows[:, 4:] = rows[:, 4:] if seed else 1e30
    profile = gradients.written(rows) | ({} if seed else {"q": "none"})
    result = rkfd.fit(config, profile=profile)
    assert result.status == "ok"
    poles = rkfd.inspect(result.problem).resonances
    assert bool(poles) == (seed == 0)
    for t in np.add(poles, result.k_inf**2):
        assert abs(gradients.exact_dtn(rows[:, 0], gradients.linear(rows, 0), 80 * np.pi, t)) > 1e5


@pytest.mark.parametrize(("option", "power"), [("C", 1), ("N", -2)])
def test_an_environment_interpolates_the_complex_speed(option, power, write):
    """As misc/sspMod.f90 of the Acoustics Toolbox does, for both waves."""
    write(
        "a.env",
        f"'bed'\n10\n2\n'{option}VQ'\n0 0 20\n0 1500 0 1 0 0\n20 1450 /\n0 0 70\n20 1600 200 1.8 20 10\n70 2000 700 2 200 90\n'A' 0\n70 3000 1500 2.2 200 100\n",
    )
    speeds = np.array([[1500, 0], [1450, 0], [1600, 200], [2000, 700], [3000, 1500], [1, 1]])
    speeds = speeds / (
        1 - 0.5j / np.array([[1e99] * 2, [1e99] * 2, [20, 10], [200, 90], [200, 100], [1, 1]])
    )
    densities = [1, 1, 1.8, 2, 2.2, 1]

    def material(j, share):
        mixed = [
            a and ((1 - share) * a**power + share * b**power) ** (1 / power)
            for a, b in speeds[j : j + 2].T
        ]
        return *mixed, densities[j] + share * (densities[j + 1] - densities[j])

    problem = rkfd.load_config(
        {"operator": {"eigenvalues": [1e-3]}, "frequency": 10, "profile": {"file": "a.env"}}
    )
    exact = gradients.exact_dtn(np.array([0, 20, 20, 70, 70]), material, 20 * np.pi, 1e-3)
    assert problem.dtn(problem.eigenvalues()[0]) == pytest.approx(exact, rel=1e-9)


def test_a_shear_speed_that_ramps_from_zero_is_named():
    rows = np.array(
        [
            [0, 1500, 0, 1, 99, 99],
            [9, 1500, 0, 1, 99, 99],
            [12, 1700, 300, 2, 99, 99],
            [30, 1800, 400, 2, 99, 99],
        ]
    )
    with pytest.raises(rkfd.InputError, match="may be a fluid or a solid"):
        rkfd.fit({"N": 9, "h": 10, "frequency": 10, "profile": gradients.written(rows)})
