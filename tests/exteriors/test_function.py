import cmath
import math
import runpy

import exact_media as media
import numpy as np
import pytest
import reference

import rkfd

OCEAN = {"N": 60, "h": 5, "frequency": 25, "halfspace": {"velocity": 1500}}


def far_range(points):
    return media.far_range(points, 300)


@pytest.mark.parametrize("seed", range(8))
def test_the_reported_error_is_true(seed):
    result, true = media.judged("function", seed)
    assert true <= 1.01 * result.errors["worst_mode"] + 1e-12
    assert result.status == "ok"


@pytest.mark.parametrize("convention", ["exp(+iwt)", "exp(-iwt)"])
def test_a_plain_root_is_the_half_space(convention):
    own = rkfd.fit(OCEAN, dtn=np.sqrt, time_convention=convention)
    assert (
        rkfd.check(own, OCEAN, scheme="continuous", time_convention=convention)["worst_mode"]
        <= 1e-6
    )
    assert not own.warnings


def test_the_file_keeps_values_and_no_code(run):
    result = rkfd.fit(OCEAN, dtn=far_range)
    rkfd.save(result, "out.h5")
    stored = rkfd.load("out.h5")
    assert rkfd.check(stored, stored.problem) == pytest.approx(result.errors)
    assert rkfd.solve(stored).error == rkfd.solve(result).error < 1e-5
    run("plot", "out.h5")
    with pytest.raises(rkfd.InputError, match="only where it was sampled"):
        stored.problem.dtn(0.123)


def test_intervals_need_the_users_word():
    config = {"operator": {"intervals": [[-0.01, -1e-4], [1e-4, 1]]}, "dtn": far_range}
    with pytest.raises(rkfd.InputError, match="smooth: true"):
        rkfd.fit(config)
    rkfd.save(result := rkfd.fit(config, smooth=True), "out.h5")
    points = reference.fresh_points(config["operator"]["intervals"], 4000)
    assert reference.chordal_error(result.grid, points, far_range(points), -0.01, 0) <= 1e-6
    assert rkfd.solve("out.h5").error < 1e-4


def test_a_sweep_carries_the_function_to_its_workers():
    sweep = rkfd.sweep(
        OCEAN, [20, 30], "out.h5", jobs=2, dtn=lambda points, frequency: frequency * np.sqrt(points)
    )
    point = sweep.results[1].problem.eigenvalues()[-1]
    assert sweep.results[1](point) == pytest.approx(30 * point**0.5, rel=1e-6)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"dtn": lambda points: points[1:]}, "one number for each"),
        ({"dtn": lambda points: 3.0}, "one number for each"),
        ({"dtn": lambda points: np.sqrt(points.real)}, "returned nan at λ"),
        ({"dtn": "os.system"}, "No file runs code"),
        ({"dtn": np.sqrt, "c": [1]}, "stands for it"),
        ({"smooth": True}, "goes with `dtn`"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(rkfd.InputError, match=message):
        rkfd.fit(OCEAN | keys)


def test_the_example():
    assert runpy.run_path(reference.ROOT / "scripts/clients/far_range.py")["result"].status == "ok"


@pytest.mark.parametrize(
    "operator",
    [{"N": 60, "h": 0.02}, {"operator": {"intervals": [[0, 99], [300, 9e3]]}, "smooth": True}],
)
@pytest.mark.parametrize(
    ("function", "cause"),
    [(lambda x: -np.sqrt(x).conj(), "grow away"), (lambda x: np.sqrt(x).conj(), "comes in")],
)
def test_the_growing_and_the_incoming_root_are_refused(operator, function, cause):
    config = operator | {"k_inf": 14, "dtn": function}
    with pytest.raises(rkfd.InputError, match=f"dtn: .*{cause}.*allow: gain"):
        rkfd.fit(config)
    assert rkfd.fit(config, allow="gain")(500) == pytest.approx(function(500), rel=1e-5)


@pytest.mark.parametrize("size", [1, 60])
def test_a_function_of_one_number_is_fitted_or_refused(size):
    config = {"N": size, "h": 0.02, "k_inf": 14}
    assert rkfd.fit(config, dtn=cmath.sqrt)(-196) == pytest.approx(14j, rel=1e-6)
    with pytest.raises(rkfd.InputError, match="dtn: it raised TypeError"):
        rkfd.fit(config, dtn=math.sqrt)
