"""Slow, plain implementations that share no code with rkfd."""

import os
from pathlib import Path

import numpy as np
import scipy.sparse as sp

ROOT = Path(__file__).resolve().parent.parent
CONFIGS = ROOT / "configs"
DATA = Path(os.environ.get("RKFD_DATA", ROOT.parent / "shared" / "data"))  # public input files
BOUNDARIES = ["neumann", "dirichlet", "periodic", "dirichlet-neumann", "neumann-dirichlet"]


def second_difference(points, h, boundary="neumann", k_inf=0):
    matrix = 2 * np.eye(points, dtype=complex) - np.eye(points, k=1) - np.eye(points, k=-1)
    if boundary == "periodic":
        matrix[0, -1] -= 1
        matrix[-1, 0] -= 1
    else:
        ends = boundary.split("-")
        change = {"neumann": -1, "dirichlet": 0, "absorbing": -1 + 1j * k_inf * h}
        matrix[0, 0] += change[ends[0]]
        matrix[-1, -1] += change[ends[-1]]
    return (matrix if "absorbing" in boundary else matrix.real) / h**2


def transverse_matrix(sizes, h, k_inf, boundary="neumann"):
    blocks = [sp.csr_matrix(second_difference(n, h, boundary, k_inf)) for n in sizes]
    matrix = blocks[0]
    if len(blocks) == 2:
        matrix = sp.kron(blocks[0], sp.identity(sizes[1])) + sp.kron(
            sp.identity(sizes[0]), blocks[1]
        )
    return sp.csr_matrix(matrix - k_inf**2 * sp.identity(matrix.shape[0]))


def eigenvalues(sizes, h, k_inf, boundary="neumann"):
    """In extended precision where there is a closed form."""
    total = np.zeros(1, np.longdouble)
    pi = 4 * np.arctan(np.longdouble(1))
    for n in sizes:
        j = np.arange(n, dtype=np.longdouble)
        angles = {"neumann": j / n, "dirichlet": (j + 1) / (n + 1), "periodic": 2 * j / n}
        axis = (2 * np.sin(pi * angles.get(boundary, (2 * j + 1) / (2 * n + 1)) / 2) / h) ** 2
        if "absorbing" in boundary:
            axis = np.linalg.eigvals(second_difference(n, h, boundary, k_inf))
        total = np.add.outer(total, axis).ravel()
    return total - np.clongdouble(k_inf) ** 2


def dtn(points, h, offsets=(), densities=None, outgoing=False):
    """Equation (2.4), node by node. `densities` has one more entry, for the half-space."""
    points = np.asarray(points, np.clongdouble) + 0
    rho = np.ones(len(offsets) + 1) if densities is None else densities
    root = np.sqrt(points)
    if outgoing:  # continued from above, for nearly real propagating modes
        near = (points.real < 0) & (-points.imag <= np.abs(points) / 10)
        root = np.where(near, np.sqrt(np.clongdouble(1j)) * np.sqrt(-1j * points), root)
    load = (h * points / 2 + root * np.sqrt(1 + h * h * points / 4)) / rho[-1]
    for j in range(len(offsets) - 1, -1, -1):
        load = h * (points + offsets[j]) / rho[j] + load / (
            1 + load * h * (rho[j] + rho[j + 1]) / 2
        )
    return rho[0] * load - h * (points + (offsets[0] if len(offsets) else 0)) / 2


def fraction(grid, points):
    """Equation (3.2)."""
    points = np.asarray(points, np.clongdouble)
    tail = 0 * points
    for primal, dual in zip(grid.primal[::-1], grid.dual[::-1], strict=True):
        value = dual * points + 1 / (primal + tail)
        tail = 1 / value
    return value


def errors(grid, points, exact):
    distance = np.abs(fraction(grid, points) - exact)
    sizes = np.abs(points)
    b = max(-points.real.min(), np.sort(sizes)[min(1, len(sizes) - 1)])
    floor = np.minimum(1e-6 * np.sqrt(sizes.max()), 1e-3 * np.sqrt(sizes + b))
    return {
        "worst_mode": float(np.max(distance / np.maximum(np.abs(exact), floor))),
        "l2": float(np.linalg.norm(distance) / np.linalg.norm(exact)),
    }


def chordal_error(grid, points, exact, lowest, h):
    fitted = fraction(grid, points)
    s = np.sqrt((np.abs(points) + abs(lowest)) * (1 + h * h * np.abs(points) / 4))
    sizes = np.sqrt((s**2 + np.abs(exact) ** 2) * (s**2 + np.abs(fitted) ** 2))
    return float(np.max(2 * s * np.abs(fitted - exact) / sizes))


def fresh_points(intervals, count, seed=0):
    """Half of them uniform, and half log-uniform."""
    random, each = np.random.default_rng(seed), count // (2 * len(intervals))
    parts = []
    for a, b in intervals:
        near, far = sorted([abs(a), abs(b)])
        logs = random.uniform(np.log(max(near, 1e-14 * far)), np.log(far), each)
        parts += [random.uniform(a, b, each), np.sign(a + b) * np.exp(logs)]
    return np.concatenate(parts)


def node_offsets(config):
    """For a config whose layers all give `points` and `c`."""
    layers = config.get("layers", [])
    return (
        np.repeat([layer["c"] for layer in layers], [layer["points"] for layer in layers])
        if layers
        else []
    )


def true_errors(result, config):
    sizes = np.atleast_1d(config["N"])
    points = eigenvalues(sizes, config["h"], config["k_inf"], config.get("boundary", "neumann"))
    return errors(result.grid, points, dtn(points, config["h"], node_offsets(config)))


def seismic(nodes, **keys):
    layers = [{"points": nodes, "c": -400}, {"points": nodes, "c": 125}]
    base = {} if "operator" in keys else {"N": [150, 150], "k_inf": 15}
    return {**base, "h": 1 / 150, "layers": layers, **keys}


def random_stack(seed):
    """1 to 8 layers, in one or two dimensions, with any boundary and a tol from 1e-4 to 1e-9."""
    random = np.random.default_rng(seed)
    sizes = random.integers(20, 400, 1) if seed % 2 else random.integers(10, 90, 2)
    h, k_inf = 1 / random.uniform(50, 200), random.uniform(3, 30)
    layers = [
        {"points": int(random.integers(1, 100)), "c": k_inf**2 * random.uniform(-3, 1.2)}
        for _ in range(random.integers(1, 9))
    ]
    return {
        "N": sizes.tolist(),
        "h": h,
        "k_inf": k_inf,
        "boundary": [*BOUNDARIES, "absorbing"][seed // 2 % 6],
        "layers": layers,
        "tol": 10 ** random.uniform(-9, -4),
    }


def toolbox_rows():
    lines = (ROOT / "tests" / "data" / "rktoolbox.csv").read_text(encoding="utf-8").splitlines()
    rows = [line.split(",") for line in lines if not line.startswith("#")]
    return [(case, int(n), float(l2)) for case, n, l2 in rows]
