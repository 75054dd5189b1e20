"""The field beyond the cut, against direct solves on long meshes and closed forms."""

import numpy as np
import pytest
import reference
import scipy.sparse as sp
from scipy.fft import dctn, idctn
from scipy.sparse.linalg import spsolve
from scipy.special import hankel2

import rkfd

OMEGA = 2 * np.pi * 50
WATER = {"velocity": 1500, "density": 1.0}
MUD = {"velocity": 1650, "density": 1.9, "q": 35}
ROCK = {"velocity": 2400, "density": 2.2, "q": 4}
T = np.array([0, 0.004, 0.02, 0.035, 0.06, 0.3, 3, 40])  # eigenvalues across the guide


def k_of(material, speed="velocity", q="q"):
    return OMEGA / material[speed] * (1 - 0.5j / material.get(q, np.inf))


def ratios(config, x):
    """u(x)/u(0) for each of T, through the public method."""
    result = rkfd.fit({"operator": {"eigenvalues": T}, "frequency": 50, "n": 1} | config)
    return result.exterior_field(np.ones(len(T)), x)


def assert_near(field, exact, tol):
    assert np.abs(field - exact).max() < tol * np.abs(exact).max()


def three_point(A, h, materials, boundary, wall="free"):
    """The difference scheme with one material a node, where A is T itself."""
    rho = np.array([m["density"] for m in materials])
    squares = np.array([k_of(m) for m in materials]) ** 2
    links = np.append(2 / (rho[1:] + rho[:-1]), (wall == "free") / rho[-1]) / h**2
    S = sp.diags([-links[:-1], links + np.append(0, links[:-1]), -links[:-1]], [-1, 0, 1])
    size = len(boundary)
    whole = sp.kron(S.tocsr() - sp.diags(squares / rho), sp.identity(size)) + sp.kron(
        sp.diags(1 / rho), A
    )
    whole = whole.tocsc()
    rest = spsolve(whole[size:, size:], -whole[size:, :size] @ boundary)
    return np.append(boundary, rest).reshape(-1, size)


ENDS = {
    "half-space": (ROCK, 1500 * [ROCK]),
    "rigid": ("rigid", []),
    "free": ("free", []),
    "endless": (
        {"periodic": [ROCK | {"points": 3}, MUD | {"points": 1}]},
        500 * [ROCK, ROCK, ROCK, MUD],
    ),
}


@pytest.mark.parametrize("convention", ["exp(+iwt)", "exp(-iwt)"])
@pytest.mark.parametrize("end", ENDS)
def test_layers_agree_with_a_direct_solve_on_a_long_mesh(end, convention):
    layers = [
        WATER | {"points": 30},
        MUD | {"points": 1},
        ROCK | {"points": 2},
        MUD | {"points": 9},
    ]
    config = {"N": 9, "h": 2, "h_transverse": 1.2, "frequency": 50, "layers": layers, "n": 1}
    result = rkfd.fit(config, halfspace=ENDS[end][0], time_convention=convention)
    materials = [m for m in layers for _ in range(m["points"])] + ENDS[end][1]
    boundary = np.exp(1j * np.arange(9) ** 2.0)
    exact = three_point(reference.second_difference(9, 1.2), 2, materials, boundary, end)
    nodes = np.random.default_rng(0).permutation(min(len(materials), 90))[:25]
    turn = np.conj if convention == "exp(-iwt)" else np.asarray
    assert_near(turn(result.exterior_field(turn(boundary), 2 * nodes)), exact[nodes], 1e-12)


def test_between_nodes_a_wave_keeps_its_amplitude_and_phase():
    layers = [{"points": 8, "c": 0}, {"points": 1, "c": 1e-13}]
    result = rkfd.fit({"N": 1, "h": 0.1, "k_inf": 9, "layers": layers, "n": 1})
    x = np.linspace(0, 1.3, 12)
    exact = np.exp(-20j * np.arcsin(0.45) * x)
    assert_near(result.exterior_field([1], x)[:, 0], exact, 1e-12)


def elements(edges, material, t, radius=np.inf):
    """Quadratic elements, fluid or solid, from a unit pressure on the cut to a far, fixed end.

    Returns the pressure, or minus the normal stress, on each edge. A fluid's unknown is its
    pressure. A solid's are ω² times its displacements along x and, a quarter period later, across.
    """
    nodes, weights = np.polynomial.legendre.leggauss(4)
    count, k, width = len(edges) - 1, np.sqrt(t), np.diff(edges)[:, None]
    shape = np.array([nodes * (nodes - 1) / 2, 1 - nodes**2, nodes * (nodes + 1) / 2])
    slope = np.array([nodes - 0.5, -2 * nodes, nodes + 0.5]) * 2 / width[:, :, None]
    shape = np.broadcast_to(shape, slope.shape)
    x = edges[:-1, None] + width * (nodes + 1) / 2
    kp, ks, rho = material(x)
    r, solid = 1 + x / radius, (ks != 0).all(axis=1, keepdims=True)
    mu = np.where(solid, rho / np.where(solid, ks, 1) ** 2, 0)
    lam, fluid = solid * rho / kp**2 - 2 * mu, ~solid / rho

    def form(factor, test, trial):
        return np.einsum("eq,eiq,ejq->eij", factor * weights * width / 2, test, trial)

    local = np.zeros((count, 3, 3, 3, 3), complex)  # element, node, unknown, node, unknown
    local[:, :, 0, :, 0] = form(fluid * r, slope, slope)
    local[:, :, 0, :, 0] += form(fluid * r * (t / r**2 - kp**2), shape, shape)
    for unknown, along, across in ((1, lam + 2 * mu, mu), (2, mu, lam + 2 * mu)):
        local[:, :, unknown, :, unknown] = form(along, slope, slope)
        local[:, :, unknown, :, unknown] += form(across * t - solid * rho, shape, shape)
    local[:, :, 1, :, 2] = k * (form(mu, shape, slope) - form(lam, slope, shape))
    local[:, :, 2, :, 1] = local[:, :, 1, :, 2].swapaxes(1, 2)
    local = local.reshape(count, 9, 9)
    numbers = 6 * np.arange(count)[:, None] + np.arange(9)
    places = np.broadcast_arrays(numbers[:, :, None], numbers[:, None, :])
    matrix = sp.coo_array((local.ravel(), (places[0].ravel(), places[1].ravel()))).tolil()
    for edge in np.flatnonzero(solid[1:, 0] != solid[:-1, 0]) + 1:
        sign = -1 if solid[edge, 0] else 1
        matrix[6 * edge, 6 * edge + 1] = matrix[6 * edge + 1, 6 * edge] = sign
    matrix = matrix.tocsr()
    used = np.flatnonzero(matrix.diagonal()[:-3])[1:]
    values = np.eye(1, matrix.shape[0], dtype=complex)[0]
    values[used] = spsolve(matrix[used][:, used], -(matrix @ values)[used])
    traction = np.einsum("ej,ej->e", local[:, 1], values[numbers])
    return np.where(solid[:, 0], traction, values[numbers[:, 0]])


EDGES = np.append(np.arange(0, 80, 1 / 8), 80 + np.cumsum(0.125 * 1.006 ** np.arange(750)))
AT = [0, 3, 40, 80, 101, 160, 230, 300, 500, 639]


def assert_as_elements(config, material, radius=np.inf):
    exact = np.transpose([elements(EDGES, material, t, radius)[AT] for t in T[:-1]])
    assert_near(ratios(config, EDGES[AT])[:, :-1], exact, 2e-6)


def layered(layers, halfspace):
    media = [*layers, halfspace]
    table = [
        [k_of(m), k_of(m, "shear_velocity", "shear_q") if "shear_q" in m else 0, m["density"]]
        for m in media
    ]
    tops = np.cumsum([layer["thickness"] for layer in layers])
    return lambda x: np.moveaxis(np.array(table)[np.searchsorted(tops, x)], -1, 0)


SAND = MUD | {"shear_velocity": 500, "shear_q": 20}
BASALT = ROCK | {"shear_velocity": 1300, "shear_q": 4}


@pytest.mark.parametrize(
    ("media", "keys"),
    [
        ([WATER, MUD, ROCK], {"scheme": "continuous"}),
        ([WATER, SAND, BASALT], {}),
        ([WATER, SAND, WATER, BASALT], {}),
        ([WATER, BASALT, ROCK], {}),
        ([WATER, MUD, ROCK], {"geometry": {"circle": 30}}),
    ],
    ids=["fluids", "sea bed", "fluid under a solid", "plate", "circle"],
)
def test_continuous_layers_agree_with_finite_elements(media, keys):
    layers = [medium | {"thickness": 10} for medium in media[:-1]]
    config = {"layers": layers, "halfspace": media[-1]} | keys
    assert_as_elements(config, layered(layers, media[-1]), 30 if "geometry" in keys else np.inf)


@pytest.mark.parametrize("shear", [False, True])
def test_a_gradient_agrees_with_finite_elements(shear, write):
    rows = np.array(
        [[0, 1500, 0, 1], [10, 1480, 0, 1], [10, 1600, 500, 1.6], [40, 2400, 1300, 2.2]]
    )
    lines = [f"{z},{vp},{vs},{rho},4,4" for z, vp, vs, rho in rows]
    write("bed.csv", "\n".join(["depth,vp,vs,density,qp,qs", *lines]))

    def material(x):
        vp, vs, rho = (np.interp(x, rows[:, 0], column) for column in rows.T[1:])
        k = OMEGA * (1 - 0.125j)
        return k / vp, np.where((vs > 0) & shear, k / np.maximum(vs, 1), 0), rho

    config = {"profile": {"file": "bed.csv", "shear": shear}, "scheme": "continuous"}
    assert_as_elements(config, material)


@pytest.mark.parametrize("wall", ["rigid", "free"])
@pytest.mark.parametrize("last", [MUD, SAND])
def test_on_a_wall_the_slope_at_the_cut_is_the_dtn_map(last, wall):
    layers = [medium | {"thickness": 5} for medium in (WATER, SAND, last)]
    config = {"operator": {"eigenvalues": T}, "layers": layers, "halfspace": wall}
    result = rkfd.fit(config, frequency=50, n=1)
    near, end = result.exterior_field(np.ones(len(T)), [1, 15])
    p = np.sqrt(T - k_of(WATER) ** 2)
    assert_near(near, np.cosh(p) - result.problem.apply_dtn(np.ones(len(T))) * np.sinh(p) / p, 1e-9)
    assert (np.abs(end).max() < 1e-14) == (wall == "free")


def test_outside_a_circle_the_field_is_hankels():
    result = rkfd.fit({"geometry": {"circle": 2}, "operator": {"orders": 60}, "k_inf": 5, "n": 1})
    x, orders = np.array([0.01, 1, 30]), np.arange(61)
    exact = hankel2(orders, 5 * (2 + x[:, None])) / hankel2(orders, 10)
    assert_near(result.exterior_field(np.ones(61), x), exact, 1e-11)


def test_a_matrix_too_large_for_its_eigenvectors():
    h, x, sizes = 1 / 60, np.array([1 / 60, 0.25, 1.5]), (56, 56)
    config = reference.seismic(15, h=h, n=1)
    boundary = np.random.default_rng(0).standard_normal(sizes)
    matrix = reference.transverse_matrix(sizes, h, 0)
    sparse = rkfd.fit({k: v for k, v in config.items() if k != "N"}, operator={"matrix": matrix})
    assert "sparse" in sparse.route
    exact = rkfd.fit(config, N=sizes).exterior_field(boundary.ravel(), x)
    assert_near(sparse.exterior_field(boundary.ravel(), x), exact, 1e-8)


@pytest.mark.parametrize(
    "keys",
    [
        {"layers": [MUD | {"points": 1}, WATER | {"points": 9}], "boundary": "dirichlet-neumann"},
        {"layers": [WATER | {"points": 2}, SAND | {"points": 9}], "boundary": {"bloch": 1}},
    ],
)
def test_the_shortcuts_for_many_modes_change_nothing(keys, monkeypatch):
    result = rkfd.fit({"N": [44, 50], "h": 1, "frequency": 50, "halfspace": ROCK, "n": 1} | keys)
    boundary, x = np.random.default_rng(0).standard_normal(2200), [0, 1, 4, 40, 90]
    exact = result.exterior_field(boundary, x)
    monkeypatch.setattr("rkfd.problems.guide.exterior_field.FEW_MODES", 22)
    monkeypatch.setattr("rkfd.problems.guide.exterior_field.MANY_MODES", 100)
    assert_near(result.exterior_field(boundary, x), exact, 1e-12)


def test_a_homogeneous_guide_mode_by_mode():
    result = rkfd.fit({"N": [6, 7], "h": 0.1, "k_inf": 9, "scheme": "continuous", "n": 1})
    boundary = np.arange(42.0).reshape(6, 7) ** 2
    t = np.add.outer(*((20 * np.sin(np.pi / 2 * np.arange(n) / n)) ** 2 for n in (6, 7)))
    exact = idctn(dctn(boundary) * np.exp(-0.3 * np.sqrt(t - 81 + 0j)))
    assert_near(result.exterior_field(boundary.ravel(), 0.3), exact.ravel(), 1e-13)


@pytest.mark.parametrize(
    ("keys", "x", "message"),
    [
        ({}, [-1], "from 0"),
        ({}, [[1]], "from 0"),
        ({}, [np.nan], "from 0"),
        ({"layers": [{"thickness": 1, "k": 2}], "halfspace": "rigid"}, [1.1], "a wall at 1"),
        ({"dtn": np.sqrt}, [1], "no field"),
    ],
)
def test_refusals(keys, x, message):
    result = rkfd.fit({"N": 3, "h": 0.1, "k_inf": 2, "n": 1} | keys)
    with pytest.raises(rkfd.InputError, match=message):
        result.exterior_field(np.ones(3), x)
