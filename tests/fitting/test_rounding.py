"""Next to a pole of f the error is all rounding, and the report must still cover it."""

import numpy as np
import pytest
import reference

import rkfd
from rkfd.fitting.metrics import Floor
from rkfd.fitting.rounding import find_sensitivity
from rkfd.rational.continued_fraction import ContinuedFraction

H = 1 / 150
SPREAD = np.linspace(-200, 5000, 40)


def resonant_medium(seed):
    """A config without its operator, and the poles of its f."""
    rng = np.random.default_rng(seed)
    offsets = np.repeat([*rng.uniform(-900, 300, 3), -800], rng.integers(30, 70, 4))
    offsets += seed % 2 * rng.uniform(-30, 30, len(offsets))
    config = {"h": H, "c": offsets.tolist()}
    poles = np.array(rkfd.inspect(with_modes(config, SPREAD)).resonances)
    assert len(poles)
    return config, poles


def with_modes(config, points):
    return config | {"operator": {"eigenvalues": list(points)}}


@pytest.mark.parametrize("seed", range(12))
def test_the_rounding_in_f_is_noticed_and_covered(seed):
    config, poles = resonant_medium(seed)
    points = np.outer(poles, 1 + np.linspace(1e-9, 1e-8, 300)).ravel()
    guide = rkfd.load_config(with_modes(config, points)).guide
    values = guide.exterior.dtn(guide.spectrum.eigenvalues)
    true = np.abs(values / reference.dtn(guide.spectrum.eigenvalues, H, config["c"]) - 1)
    sensitivity = find_sensitivity(guide, guide.exterior.dtn, values, Floor(1e-9, 1.0), None)
    covered = np.zeros(len(values))
    covered[sensitivity.modes] = sensitivity.noise
    assert np.all(true <= covered + 1e-10)


@pytest.mark.parametrize("seed", range(6))
def test_a_mode_next_to_a_pole_is_not_under_reported(seed):
    config, poles = resonant_medium(seed)
    for gap in (1e-11, -1e-10, 1e-9):
        points = np.append(SPREAD, poles[0] * (1 + gap))
        result = rkfd.fit(with_modes(config, points))
        true = reference.errors(result.grid, points, reference.dtn(points, H, config["c"]))
        assert true["worst_mode"] <= 1.01 * result.errors["worst_mode"]


def test_the_rounding_in_r_is_the_sum_of_its_sensitivities():
    rng = np.random.default_rng(0)
    steps = rng.standard_normal(10) + 1j * rng.standard_normal(10)
    points = np.array([-3.0, 0.0, 0.5, 40.0])

    def values(steps):
        return reference.fraction(ContinuedFraction(steps[:5], steps[5:]), points)

    moves = [np.abs(values(steps * (1 + nudge)) - values(steps)) for nudge in 1e-7 * np.eye(10)]
    stated = ContinuedFraction(steps[:5], steps[5:]).rounding_error(points)
    assert stated / 2.0**-53 == pytest.approx((sum(moves) / 1e-7).astype(float), rel=1e-4)
