"""Equations from textbooks with `devito_pml`, against the same equations on a padded grid."""

from dataclasses import dataclass, replace

import numpy as np
import peers
import pytest
from devito_shots import error

import rkfd

devito = pytest.importorskip("devito", reason=peers.REASON)
Eq, NODE = devito.Eq, devito.NODE
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::rkfd.RkfdWarning")]
thorough = pytest.mark.thorough


@dataclass
class Box:
    """Two layers on a mesh of unit cells, with `pad` cells around them."""

    pad: int
    shape: tuple = (26, 22)
    steps: int = 260
    dt: float = 0.4
    period: float = 30.0

    def __post_init__(self):
        devito.configuration["log-level"] = "WARNING"
        axes, shape = len(self.shape), np.add(self.shape, 2 * self.pad)
        self.grid = devito.Grid(
            tuple(shape), extent=tuple(shape - 1), origin=(-self.pad,) * axes, dtype=np.float64
        )
        self.c = devito.Function(name="c", grid=self.grid, space_order=4)
        depths = np.arange(shape[-1] + 8) - 4 - self.pad
        self.c.data_with_halo[:] = np.where(depths < self.shape[-1] // 2, 0.7, 1)
        self.src = self.sparse("src", [[5] * axes])
        self.rec = self.sparse("rec", [[x] + [2] * (axes - 1) for x in range(1, self.shape[0] - 1)])
        late = (np.pi * (self.dt * np.arange(self.steps) / self.period - 1.5)) ** 2
        self.src.data[:, 0] = (1 - 2 * late) * np.exp(-late)

    def sparse(self, name, points):
        return devito.SparseTimeFunction(
            name=name, grid=self.grid, npoint=len(points), nt=self.steps, coordinates=points
        )

    def field(self, name, time_order=1, space_order=4, **options):
        return devito.TimeFunction(
            name=name, grid=self.grid, time_order=time_order, space_order=space_order, **options
        )

    def survey(self, field):
        return self.src.inject(field.forward, self.src) + self.rec.interpolate(field)

    def traces(self, equations):
        devito.Operator(equations).apply(dt=self.dt)
        return np.array(self.rec.data)


def step(field, rate):
    return Eq(field.forward, field + field.grid.time_dim.spacing * rate)


def scalar(box, damp=0, **options):
    u = box.field("u", 2, **options)
    update = devito.solve(u.dt2 - box.c**2 * u.laplace + damp * u.dt, u.forward)
    return [Eq(u.forward, update), *box.survey(u)], {}


def velocity_and_pressure(box):
    p = box.field("p", staggered=NODE, save=box.steps)
    v = devito.VectorTimeFunction(name="v", grid=box.grid, space_order=4)
    updates = [step(v, -devito.grad(p)), step(p, -(box.c**2) * devito.div(v.forward))]
    return updates + box.survey(p), {}


def virieux(box):
    """P-SV waves with λ = μ and a density of 1 (Virieux, Geophysics 51, 1986)."""
    x, z = box.grid.dimensions
    places = {"vx": x, "vz": z, "txx": NODE, "tzz": NODE, "txz": (x, z)}
    vx, vz, txx, tzz, txz = (box.field(name, staggered=place) for name, place in places.items())
    mu = box.c**2 / 3
    updates = [
        step(vx, txx.dx + txz.dy),
        step(vz, txz.dx + tzz.dy),
        step(txx, mu * (3 * vx.forward.dx + vz.forward.dy)),
        step(tzz, mu * (vx.forward.dx + 3 * vz.forward.dy)),
        step(txz, mu * (vx.forward.dy + vz.forward.dx)),
    ]
    return updates + box.survey(vz), {"vs": box.c.data / np.sqrt(3)}


def maxwell(box):
    """Yee's scheme, with μ = 1 and ε = 1/c²."""
    x, y, z = box.grid.dimensions
    places = {"Ex": x, "Ey": y, "Ez": z, "Hx": (y, z), "Hy": (x, z), "Hz": (x, y)}
    ex, ey, ez, hx, hy, hz = (box.field(name, 1, 2, staggered=at) for name, at in places.items())
    updates = [
        step(hx, ey.dz - ez.dy),
        step(hy, ez.dx - ex.dz),
        step(hz, ex.dy - ey.dx),
        step(ex, box.c**2 * (hz.forward.dy - hy.forward.dz)),
        step(ey, box.c**2 * (hx.forward.dz - hz.forward.dx)),
        step(ez, box.c**2 * (hy.forward.dx - hx.forward.dy)),
    ]
    return updates + box.survey(ey), {"equation": "electromagnetic"}


@pytest.mark.parametrize(
    ("system", "options"),
    [
        (velocity_and_pressure, {}),
        pytest.param(scalar, {}, marks=thorough),
        pytest.param(virieux, {"period": 40.0, "steps": 340}, marks=thorough),
        pytest.param(
            maxwell, {"shape": (14, 12, 14), "steps": 200, "period": 24.0}, marks=thorough
        ),
    ],
)
def test_a_system_gets_its_pml_in_one_line(system, options):
    box = Box(8, **options)
    equations, physics = system(box)
    equations = rkfd.adapters.devito_pml(equations, vp=box.c, dt=box.dt, n=8, **physics)
    padded = replace(box, pad=int(box.steps * box.dt / 2) + 5)
    true = error(box.traces(equations), padded.traces(system(padded)[0]))
    assert true < 3 * equations.error < 3e-3


def with_sponge(box):
    damp = devito.Function(name="damp", grid=box.grid)
    depths = [np.maximum(np.abs(np.arange(n) - (n - 1) / 2) - n / 2 + 6.5, 0) for n in damp.shape]
    damp.data[:] = 0.01 * np.add.outer(*(depth**2 for depth in depths))
    return scalar(box, damp)[0]


def test_an_own_operator_is_reported_and_measured_and_its_pml_replaces_its_sponge():
    box, padded = Box(6), Box(57)
    exact = padded.traces(scalar(padded)[0])
    with (
        pytest.warns(rkfd.RkfdWarning, match="devito_pml"),
        rkfd.adapters.devito(verify=True) as own,
    ):
        true = error(box.traces(with_sponge(box)), exact)
    (run,) = own.runs
    assert (run.used, run.widths, run.error) == ("own", [6, 6, 6, 6], None)
    assert run.measured == pytest.approx(true, rel=0.02)

    operator = devito.Operator(rkfd.adapters.devito_pml(with_sponge(box), vp=box.c, dt=0.4, n=6))
    with rkfd.adapters.devito(verify=True) as fitted:
        operator.apply(dt=box.dt)
    first, (run,) = np.array(box.rec.data), fitted.runs
    assert run.used == "fitted"
    assert run.measured == pytest.approx(error(first, exact), rel=0.2)
    assert run.measured < 3 * run.error < true / 100
    operator.apply(dt=box.dt, u=box.field("u", 2))
    assert np.array_equal(box.rec.data, first)


@thorough
def test_devito_layer_adds_the_same_pml_to_an_update_and_has_an_exact_adjoint():
    box = Box(6)
    equations = scalar(box)[0]
    expected = box.traces(rkfd.adapters.devito_pml(equations, vp=box.c, dt=box.dt, n=6))
    layer = rkfd.adapters.devito_layer(box.c, box.src, box.rec, dt=box.dt, n=6, space_order=4)
    update, *survey = scalar(box, save=box.steps)[0]
    traces = box.traces([update, *layer.equations(update.lhs.function), *survey])
    assert error(traces, expected) < 1e-12

    v, back = box.field("v", 2), box.sparse("back", box.src.coordinates.data)
    update = Eq(v.backward, devito.solve(v.dt2 - box.c**2 * v.laplace, v.backward))
    survey = box.rec.inject(v.backward, box.rec) + back.interpolate(v)
    box.traces([update, *layer.equations(v, backward=True), *survey])
    assert np.vdot(back.data, box.src.data) == pytest.approx(np.sum(traces**2), rel=1e-11)
    with pytest.raises(rkfd.InputError, match="space_order=8"):
        layer.equations(box.field("w", 2, 8))


@pytest.mark.parametrize(
    ("term", "fault"),
    [
        (lambda u: u.dxdy, r"Derivative\(u.*x, y\) in the update of u is a mixed derivative"),
        (lambda u: u.dx, r"Derivative\(u.*, x\) .* neither a staggered first derivative"),
        (lambda u: u.dx2.dx2, "higher order than the second"),
        (lambda u: u * u.dx2, "not linear"),
        (lambda u: u.dx2(weights=[0, 1, -2, 1, 0]), "other weights"),
        (lambda u: u.dy2(fd_order=2), "several kinds"),
        (lambda u: u.shift(u.dimensions[2], u.dimensions[2].spacing), "a neighbouring node"),
        (lambda u: u.grid.time_dim * u.dy2, "changes in time"),
    ],
)
def test_a_term_that_cannot_be_stretched_is_named(term, fault):
    box = Box(6)
    u = box.field("u", 2)
    equations = [Eq(u.forward, 2 * u - u.backward + u.dx2 + term(u)), *box.survey(u)]
    with pytest.raises(rkfd.InputError, match=fault):
        rkfd.adapters.devito_pml(equations, vp=box.c, dt=box.dt, n=6)


def test_a_derivative_that_goes_through_another_function_is_refused():
    box = Box(6)
    u, across = box.field("u", 2), devito.Function(name="across", grid=box.grid)
    equations = [Eq(across, u.dy2), Eq(u.forward, 2 * u - u.backward + u.dx2 + across)]
    with pytest.raises(rkfd.InputError, match="goes into across"):
        rkfd.adapters.devito_pml(equations, vp=box.c, dt=box.dt, n=6, src=box.src)


def test_a_survey_in_the_pml_and_a_solid_without_vs_are_refused():
    box = Box(3)
    with pytest.raises(rkfd.InputError, match="`rec` lies in the absorbing cells"):
        rkfd.adapters.devito_pml(scalar(box)[0], vp=box.c, dt=box.dt, n=6)
    with pytest.raises(rkfd.InputError, match="Give `vs`"):
        rkfd.adapters.devito_pml(virieux(box)[0], vp=box.c, dt=box.dt, n=3)
    with pytest.raises(rkfd.InputError, match="inject no source"):
        rkfd.adapters.devito_pml(scalar(box)[0][:1], vp=box.c, dt=box.dt, n=3)
