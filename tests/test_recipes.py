"""Each recipe of the manual for a user's own solver, from its words and an exported file alone.

Every model has density, loss and layers. The truth is that model drawn out until its loss has
damped the echo.
"""

import csv
from pathlib import Path

import boxes
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve
from scipy.special import h2vp, hankel2

import rkfd
from rkfd.cli.main import rkfd as command_line

N, H, ROWS, OMEGA = 12, 2.0, 10, 2 * np.pi * 50
WATER = {"velocity": 1500, "density": 1025, "q": 200}
MUD, ROCK = (
    {"velocity": 1650, "density": 1900, "q": 35},
    {"velocity": 2400, "density": 2200, "q": 9},
)
T = (sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (N, N)) / H**2).tocsr()
GUIDE = {"N": N, "h": H, "boundary": "dirichlet", "frequency": 50, "halfspace": ROCK, "tol": 1e-9}
GUIDE["layers"] = [WATER | {"points": 3}, MUD | {"points": 11}]


def k_of(material, sign=-1):
    return OMEGA / material["velocity"] * (1 + sign * 0.5j / material["q"])


def exported(config, part=None):
    """The steps, the cells, the density and k_inf, from `rkfd grid -o grid.csv`."""
    rkfd.save(rkfd.fit(config), "out.h5")
    command_line.main(["grid", "out.h5", "-o", "grid.csv", "--force"], standalone_mode=False)
    return from_csv(part)


def from_csv(part=None):
    rows = [
        r
        for r in csv.DictReader(Path("grid.csv").read_text().splitlines())
        if r.get("part") == part
    ]

    def column(real, imaginary):
        return np.array([float(r[real]) + 1j * float(r[imaginary]) for r in rows if r[real]])

    steps, cells, k_inf = (column(f"{x}_real", f"{x}_imag") for x in ("primal", "dual", "k_inf"))
    return steps, cells, *column("density", "density_imag")[:1], *k_inf[:1]


def stiffness(steps):
    """For nodes between these steps, with u = 0 beyond the first and the last."""
    inverse = np.array([0 if np.isinf(step) else 1 / step for step in steps])
    return sp.diags(
        [-inverse[1:-1], inverse[1:] + inverse[:-1], -inverse[1:-1]], [-1, 0, 1]
    ).tocsr()


def block(primal, dual, K, M=None):
    M = sp.identity(K.shape[0]) if M is None else M
    return sp.kron(stiffness([np.inf, *primal]), M) + sp.kron(sp.diags(dual), K)


def column_of(materials, last_cell=H, sign=-1):
    """−∇·(∇u/ρ) − k²u/ρ under a free surface, each row times its cell."""
    rho, k = (
        np.array([m["density"] for m in materials]),
        np.array([k_of(m, sign) for m in materials]),
    )
    cells = np.append(np.full(len(rho) - 1, H), last_cell) / rho
    steps = [H * rho[0], *(H * (rho[1:] + rho[:-1]) / 2), np.inf]
    return sp.kron(stiffness(steps) - sp.diags(cells * k**2), sp.identity(N)) + sp.kron(
        sp.diags(cells), T
    )


def solved(own, closure=None, size=N):
    if closure is not None:
        before, after = (sp.csr_matrix((part.shape[0] - size,) * 2) for part in (own, closure))
        own = sp.block_diag([own, after]) + sp.block_diag([before, closure])
    return spsolve(sp.csc_matrix(own), np.eye(1, own.shape[0], 4 * size + 3)[0])[: ROWS * size]


def is_near(field, exact, tol=1e-7):
    return np.linalg.norm(field - exact) < tol * np.linalg.norm(exact)


DEEP = (ROWS + 2) * [WATER] + 11 * [MUD] + 1200 * [ROCK]


@pytest.mark.parametrize(
    "habit", ["divided by density", "plain", "exp(-iwt)", "plus sign", "no cells", "left", "scaled"]
)
def test_joining_a_guides_grid_in_each_habit_of_solver(habit):
    sign = 1 if habit == "exp(-iwt)" else -1
    primal, dual, density, k_inf = exported(
        GUIDE | {"time_convention": f"exp({'-+'[sign < 0]}iwt)"}
    )
    own, closure = (
        column_of(ROWS * [WATER], H / 2, sign),
        block(primal, dual, T - k_inf**2 * sp.identity(N)),
    )
    if habit == "plain":
        field = solved(own * 1025, closure) * 1025
    elif habit == "plus sign":
        field = -solved(-own, -closure / density)
    elif habit == "no cells":
        field = solved(own / H, closure / density / H) / H
    elif habit == "scaled":
        scales = sp.kron(sp.diags(np.sqrt(np.abs(dual[0] / dual))), sp.identity(N))
        field = solved(own, scales @ closure @ scales / density)
    elif habit == "left":
        turn = [sp.kron(np.eye(n)[::-1], sp.identity(N)) for n in (len(dual), ROWS)]
        before, after = (sp.csr_matrix((n * N - N,) * 2) for n in (len(dual), ROWS))
        system = sp.block_diag([turn[0] @ closure @ turn[0] / density, after]) + sp.block_diag(
            [before, turn[1] @ own @ turn[1]]
        )
        field = (
            turn[1]
            @ spsolve(
                system.tocsc(), np.eye(1, system.shape[0], (len(dual) + ROWS - 6) * N + 3)[0]
            )[-ROWS * N :]
        )
    else:
        field = solved(own, closure / density)
    assert is_near(field, solved(column_of(DEEP, sign=sign)))


def test_a_cut_on_the_sea_bed_itself(write):
    write(
        "bed.csv",
        "depth (m),velocity (m/s),density (kg/m3),q\n0,1500,1025,200\n20,1500,1025,200\n20,2400,2200,9\n50,2400,2200,9\n",
    )
    config = {k: v for k, v in GUIDE.items() if k not in ("layers", "halfspace")}
    primal, dual, density, k_inf = exported(config | {"profile": {"file": "bed.csv", "top": 20}})
    assert density == pytest.approx(1025)  # the water's, so that a solver needs no factor
    own, bed = column_of(ROWS * [WATER], H / 2), (H / 2 * np.append(1, np.full(1199, 2)))
    below = block(np.full(1200, H), bed, T - k_of(ROCK) ** 2 * sp.identity(N)) / 2200
    assert is_near(
        solved(own, block(primal, dual, T - k_inf**2 * sp.identity(N)) / density),
        solved(own, below),
    )


def test_a_nine_point_stencil():
    B = -sp.identity(N) / H**2 + T / 6
    C = (2 / H**2 - k_of(ROCK) ** 2) * sp.identity(N) + 2 * T / 3
    K, M = C + 2 * B, -(H**2) * B
    primal, dual, *_ = exported(
        {"operator": {"matrix": K, "mass": M}, "h": H, "scheme": "discrete", "tol": 1e-9}
    )
    own = sp.kron(stiffness([*ROWS * [H], np.inf]), M) + sp.kron(
        sp.diags([*(ROWS - 1) * [H], H / 2]), K
    )
    whole = H * (sp.kron(sp.eye(1200, k=1) + sp.eye(1200, k=-1), B) + sp.kron(sp.identity(1200), C))
    assert is_near(solved(own, block(primal, dual, K, M)), solved(whole))


def test_a_circle_needs_no_factor_for_its_curvature():
    config = {"geometry": {"circle": 9}, "operator": {"orders": 8}, "frequency": 50, "tol": 1e-9}
    primal, dual, density, k_inf = exported(
        config | {"layers": [MUD | {"thickness": 5}], "halfspace": ROCK}
    )
    for order in range(9):

        def waves(r, order=order):
            k = k_of(MUD)
            pair = [(hankel2(order, z), h2vp(order, z)) for z in (k * r, np.conj(k * r))]
            return np.array([pair[0], np.conj(pair[1])]).T * [[1], [k / 1900]]

        z = 14 * k_of(ROCK)
        u, flux = waves(9) @ np.linalg.solve(
            waves(14), [hankel2(order, z), k_of(ROCK) * h2vp(order, z) / 2200]
        )
        system = (
            block(primal, dual, sp.identity(1) * ((order / 9) ** 2 - k_inf**2)).toarray() / density
        )
        assert 1 / np.linalg.inv(system)[0, 0] == pytest.approx(-flux / u, rel=1e-8)


def box_system(config, shape):
    """box.md: the added nodes copy the nearest, but under layers the bottom's have their own."""
    (z_steps, z_cells), (x_steps, x_cells) = exported(config, "z"), from_csv("x")
    first = [
        len(from_csv(side)[0]) - 1 if config["box"].get(side, "open") == "open" else 0
        for side in ("top", "left")
    ]
    padding = [
        (j, len(cells) - j - n)
        for j, cells, n in zip(first, (z_cells, x_cells), shape, strict=True)
    ]
    box, last = config["box"], first[0] + shape[0] - 1
    rho, k = (
        np.pad(np.broadcast_to(part, shape), padding, "edge")
        for part in (box["density"], k_of(box))
    )
    parts = [(z_steps, z_cells, rho, k, 0)]
    if "halfspace" in config:
        primal, dual, density, k_inf = from_csv("bottom")
        upper = np.append(z_cells[:last], z_cells[last] - dual[0])
        lower = np.ones((len(dual), len(x_cells)))
        parts = [
            ([*z_steps[: last + 1], np.inf], upper, rho[: last + 1], k[: last + 1], 0),
            ([np.inf, *primal], dual, density * lower, k_inf * lower, last),
        ]
    size, system = len(z_cells) * len(x_cells), 0
    for steps, cells, rho, k, start in parts:
        index = start * len(x_cells) + np.arange(rho.size).reshape(rho.shape)
        own = sp.lil_matrix((size, size), dtype=complex)
        for nodes, ends, across, densities in (
            (index.T, steps, x_cells, rho.T),
            (index, x_steps, cells, rho),
        ):
            for line, cell, r in zip(nodes, across, densities, strict=True):
                means = np.convolve(np.pad(r, 1, "edge"), [0.5, 0.5], "valid")
                links = [
                    np.inf if np.isinf(step) else step * mean
                    for step, mean in zip(ends, means, strict=True)
                ]
                own[np.ix_(line, line)] += cell * stiffness(links).toarray()
        system = (
            system
            + own
            - sp.csr_matrix(
                ((np.outer(cells, x_cells) * k**2 / rho).ravel(), (index.ravel(),) * 2),
                (size, size),
            )
        )
    return system, np.arange(size).reshape(len(z_cells), -1)[first[0] :, first[1] :][
        : shape[0], : shape[1]
    ]


@pytest.mark.parametrize("below", [False, True])
@pytest.mark.parametrize("rough", [False, True])
def test_a_boxs_steps(below, rough):
    random, shape = np.random.default_rng(0), (7, 9)
    density = 1025 + np.zeros(shape) + rough * random.uniform(0, 300, shape)
    config = {
        "h": H,
        "frequency": 50,
        "box": {
            "velocity": random.uniform(1450, 1600, shape),
            "density": density,
            "q": 90,
            "top": "dirichlet",
            "right": "neumann",
        },
    }
    if below:
        config |= {"layers": [MUD | {"points": 11}], "halfspace": ROCK}
    (system, inner), nodes = box_system(config, shape), np.array([(6, 0), (3, 4)])
    fields = [
        spsolve(system.tocsc(), np.eye(1, system.shape[0], inner[tuple(node)])[0])[inner]
        for node in nodes
    ]
    assert boxes.field_error(fields, boxes.classical_fields(config, nodes)) < 1e-6
    result = rkfd.load("out.h5")
    assert any("varies along the last row" in text for text in result.notes) == (below and rough)
    if below and not rough:
        assert result.sides["bottom"].density == 1025


def test_finite_elements_in_a_box():
    """Cubic elements, three cells each, on a model that is layered in depth."""
    points = np.linspace(0, 1, 4)
    basis = np.linalg.inv(np.vander(points, increasing=True))
    powers = np.add.outer(np.arange(4), np.arange(4))
    mass = basis.T @ (1 / (powers + 1)) @ basis * 3 * H
    stiff = basis.T @ (np.outer(range(4), range(4)) / np.maximum(powers - 1, 1)) @ basis / (3 * H)

    def line(weights, before=None, after=None):
        """K and M with a weight for each element; a grid has that of the element beside it."""
        sizes = [len(grid[0]) - 1 if grid else 0 for grid in (before, after)]
        K, M = np.zeros((2, *2 * [3 * len(weights) + 1 + sum(sizes)]), complex)
        for j, weight in enumerate(weights):
            at = slice(sizes[0] + 3 * j, sizes[0] + 3 * j + 4)
            K[at, at] += weight * stiff
            M[at, at] += weight * mass
        for grid, nodes, weight in (
            (before, np.arange(sizes[0], -1, -1), weights[0]),
            (after, np.arange(-sizes[1] - 1, 0), weights[-1]),
        ):
            if grid:
                K[np.ix_(nodes, nodes)] += weight * stiffness([np.inf, *grid[0]]).toarray()
                M[nodes, nodes] += weight * grid[1]
        return sp.csr_matrix(K), sp.csr_matrix(M), sizes[0]

    def field(layers, columns, grids, offset):
        rho, k = np.array([m["density"] for m in layers]), np.array([k_of(m) for m in layers])
        (Kz, Mz, z), (Kx, Mx, x) = line(1 / rho, *grids[:2]), line(np.ones(columns), *grids[2:])
        system = sp.kron(Kz - line(k**2 / rho, *grids[:2])[1], Mx) + sp.kron(Mz, Kx)
        source = np.zeros((Kz.shape[0], Kx.shape[0]))
        bump = [1, 3, 3, 1]  # the load of a constant over the middle element
        source[z + offset + 3 :, x + offset + 3 :][:4, :4] = np.outer(bump, bump)
        return spsolve(system.tocsc(), source.ravel()).reshape(source.shape)[
            z + offset :, x + offset :
        ][:10, :10]

    first, second = (m | {"velocity": m["velocity"] * 2, "q": 0.5} for m in (MUD, ROCK))
    layers, nodes = [first, first, second], 6 * [first] + 4 * [second]
    box = {key: np.array([[m[key]] * 10 for m in nodes]) for key in MUD}
    exported({"h": H, "frequency": 50, "box": box, "scheme": "continuous", "tol": 1e-6}, "top")
    assert "finite elements" in " ".join(rkfd.load("out.h5").notes)
    grids = [from_csv(side)[:2] for side in ("top", "bottom", "left", "right")]
    exact = field(22 * [first] + layers + 22 * [second], 47, 4 * [None], 66)
    assert is_near(field(layers, 3, grids, 0), exact, 1e-4)


def test_an_earlier_file_tells_its_density():
    data = Path(__file__).parent / "data/format_2"
    assert (
        rkfd.load(data / "seabed.h5").density
        == rkfd.fit(rkfd.load(data / "seabed.h5").problem).density
    )
    assert rkfd.load(data / "circle.h5").density == 1
