"""A layer's reflection, against a dense solve on a long line."""

import leapfrog
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rkfd.cpml.misfit import Misfit, Objective
from rkfd.cpml.nodal import NODAL
from rkfd.cpml.profile import LayerProfile, Layout
from rkfd.cpml.reflection import FAR, Reflection, Waves
from rkfd.cpml.staggered import STAGGERED, TO_A_CONDUCTOR
from rkfd.stencils import Stencil, decay_of

Z = np.exp([0.01 + 0.2j, 0.01 + 0.5j])


def profile_of(layout, n, logarithms):
    sigma, alpha, excess = np.exp(logarithms)
    return LayerProfile(n, layout.positions(n), 1 + excess, sigma, alpha)


@pytest.mark.parametrize("order", [2, 4, 8])
@pytest.mark.parametrize(("source", "reader"), [(0, 0), (1, 2), (2, 9), (9, 0), (9, 9)])
@pytest.mark.parametrize("square", [0.5 + 0.01j, -0.3 + 0.25j, -0.4 - 0.3j])
def test_it_is_the_echo_of_a_point_source(order, source, reader, square):
    layout, count = Layout(STAGGERED, Stencil(order)), 120
    profile = profile_of(layout, 4, np.random.default_rng(0).uniform(-3, 0, (3, 8)))
    columns = {key: getattr(profile, key) for key in ("a", "b", "kappa")} | {
        "position": profile.positions
    }
    layer = {
        part: {k: x[i::2] for k, x in columns.items()} for i, part in enumerate(("half", "node"))
    }

    def field(beyond):
        axis = leapfrog.Axis(count, 1.0, order, ["open"] * 2, [0, beyond])
        on_nodes, on_edges = (
            np.diag(1 / kappa + a / (1 - b / Z[0])) for a, b, kappa in axis.values
        )
        second = on_nodes @ axis.derivatives[1] @ on_edges @ axis.derivatives[0]
        unit = np.eye(axis.size)
        return np.linalg.solve(square * unit - second, unit[count - 1 - source])[count - 1 - reader]

    waves = Waves(
        layout.stencil, Z, np.array([0]), np.array([square]), min(source, FAR), min(reader, FAR)
    )
    (found,), (t,) = (
        Reflection(layout, 4, waves).solve(profile.recursion).reflections,
        decay_of(waves.roots),
    )
    found *= t ** (source + reader) / (1 / t - t)
    found /= layout.stencil.symbol.deriv()(waves.roots[0]) if source >= FAR else 1
    assert found == pytest.approx(field(layer) - field(count), rel=1e-4)


@settings(max_examples=12)
@given(
    st.sampled_from([2, 4, 8]),
    st.sampled_from([STAGGERED, TO_A_CONDUCTOR, NODAL]),
    st.integers(1, 5),
    st.integers(0, 99),
)
def test_the_jacobian_is_the_slope_of_the_misfit(order, scheme, n, seed):
    rng, layout = np.random.default_rng(seed), Layout(scheme, Stencil(order, scheme.form))
    squares = np.array([0.7, 0.02 + 0.2j, 0.1 - 0.4j]) ** 2
    waves = Waves(
        layout.stencil,
        Z,
        np.array([0, 0, 1]),
        squares,
        np.array([1, FAR, FAR]),
        np.array([0, 2, FAR]),
    )
    misfit = Misfit(
        layout, n, Objective(waves, rng.standard_normal((1, 2, 2)), np.array([[0, 1]]), np.ones(1))
    )
    shape = 3, len(layout.positions(n))
    point, step = rng.uniform(-3, 0, shape), 1e-4 * rng.standard_normal(shape)
    point[2] -= 50 * (scheme is NODAL)  # which has no κ
    ahead, here, behind = (misfit.at(profile_of(layout, n, point + k * step)) for k in (1, 0, -1))
    slope = (ahead.residuals - behind.residuals) / 2
    assert np.linalg.norm(misfit.jacobian(here, 3) @ step.ravel() - slope) < 1e-4 * np.linalg.norm(
        slope
    )
