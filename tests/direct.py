"""Random small problems, each judged by a direct solve on a long, damped domain.

Nothing here takes a square root or an eigenvalue, so no branch can be shared with rkfd.
"""

import numpy as np
import reference
import scipy.sparse as sp

import rkfd


def long_domain(K, M, h, offsets, densities, wave_number):
    """The DtN matrix by block elimination, from the far end of a slowly rising complex stretch."""
    A = np.linalg.solve(M, K)
    one, count = np.eye(len(A)), 700
    growth = 3 / wave_number * np.exp(-0.25j * np.pi)

    def step(j):  # it ends so long that modes far slower than any wave here die too
        return h + growth * 1e-7 * np.expm1(j * 22 / count) * (j / count) ** 4

    load = one / step(count)
    for j in range(count - 1, 0, -1):
        load = step(j) * A + load
        load = np.linalg.solve(one + step(j - 0.5) * load, load)
    load = (h * A + load) / densities[-1]
    for j in range(len(offsets) - 1, -1, -1):
        edge = h * (densities[j] + densities[j + 1]) / 2
        load = np.linalg.solve(one + edge * load, load) + h * (A + offsets[j] * one) / densities[j]
    return densities[0] * load - h / 2 * (A + (offsets[0] if len(offsets) else 0) * one)


def grid_matrix(grid, A):
    load = 0 * A
    for primal, dual in zip(grid.primal[::-1], grid.dual[::-1], strict=True):
        inner = np.linalg.inv(load) if load.any() else load
        load = dual * A + np.linalg.inv(primal * np.eye(len(A)) + inner)
    return load


def open_slab(random, tm=False, size=None):
    """(K, M) of a dielectric slab between two PMLs, under exp(+iwt), in wavelengths."""
    size, pml, h = size or int(random.integers(50, 80)), int(random.integers(8, 14)), 0.03
    nodes = np.arange(size)
    core = np.abs(nodes - size / 2) < random.integers(2, 9)
    permittivity = np.where(core, random.uniform(4, 12), random.uniform(1, 2.2))
    strength = random.uniform(10, 30) / (np.pi * pml * h)

    def stretch(x):
        return 1 - 1j * strength * (np.maximum(np.abs(x - size / 2) - size / 2 + pml, 0) / pml) ** 3

    weights = 1 / permittivity if tm else np.ones(size)
    edges = np.pad(weights, 1, "edge")
    edges = (edges[1:] + edges[:-1]) / 2 / stretch(np.arange(size + 1) - 0.5) / h**2
    K = sp.diags([-edges[1:-1], edges[1:] + edges[:-1], -edges[1:-1]], [-1, 0, 1]).toarray()
    cells = stretch(nodes) * weights
    return K - np.diag(4 * np.pi**2 * permittivity * cells), np.diag(cells), h


def random_problem(seed):
    """A config under exp(+iwt), and its (K − k_inf²·M, M) on the free nodes."""
    random = np.random.default_rng(seed)
    size, h, route = int(random.integers(4, 24)), random.uniform(0.02, 0.06), seed % 8
    k = random.uniform(3, 14) * (1 - 1j * random.choice([0, 0, 1e-9, 1e-3, 0.05]))
    config, M, free = {"h": h, "k_inf": k}, np.eye(size), slice(None)
    if route in (0, 1):
        sizes = [size] if route else [3, int(random.integers(2, 7))]
        boundary = str(random.choice([*reference.BOUNDARIES, "absorbing", "absorbing-neumann"]))
        config |= {"N": sizes, "boundary": boundary}
        K = reference.transverse_matrix(sizes, h, k, boundary).toarray()
        return config, K, np.eye(len(K)), random
    if route == 2:
        K, M, h = open_slab(random, tm=seed % 16 > 8, size=40)
        return {"h": h, "scheme": "discrete", "operator": {"matrix": K, "mass": M}}, K, M, random
    K = reference.second_difference(size, h) + np.diag(random.uniform(-40, 40, size))
    if route == 3:
        M = (np.eye(size, k=1) + np.eye(size, k=-1)) / 6 + np.diag(random.uniform(0.6, 2, size))
    elif route == 4:
        M = np.diag(random.uniform(0.5, 2, size) * (1 - 1j * random.uniform(0, 0.05, size)))
        K = K + 40 * np.eye(size)  # definite, so that the lossy mass gives loss
    elif route == 5:
        K, free = K + np.diag(np.pad(np.zeros(size - 2), 1, constant_values=1e30)), slice(1, -1)
    elif route == 6:
        K = K + 1j * np.diag(random.uniform(0, 30, size) * (random.random(size) < 0.4))
    elif route == 7:
        K = np.diag(np.geomspace(1, 10 ** random.uniform(2, 6), size))
    operator = {"eigenvalues": K.diagonal()} if route == 7 else {"matrix": K, "mass": M}
    return (
        {"scheme": "discrete"} | config | {"operator": operator},
        (K - k**2 * M)[free, free],
        M[free, free],
        random,
    )


def mirrored(value):
    if isinstance(value, dict):
        return {key: mirrored(item) for key, item in value.items()}
    if isinstance(value, list):
        return [mirrored(item) for item in value]
    return value if isinstance(value, str) else np.conj(value)


def judged(seed):
    """The result, its true relative error as an operator, and the bound that it reports."""
    config, K, M, random = random_problem(seed)
    layers = [
        {
            "points": int(random.integers(1, 30)),
            "c": random.uniform(-150, 100) + 1j * random.choice([0, 0, 2.0]),
            "density": random.choice([1, random.uniform(0.3, 3)]),
        }
        for _ in range(random.integers(0, 4))
    ]
    config |= {"layers": layers, "tol": 10 ** random.uniform(-7, -3)}
    flipped = random.random() < 0.5
    result = rkfd.fit(mirrored(config) | {"time_convention": "exp(-iwt)"} if flipped else config)
    densities = np.append(
        np.repeat([x["density"] for x in layers], [x["points"] for x in layers]) if layers else [],
        1,
    )
    exact = long_domain(K, M, config["h"], reference.node_offsets(config), densities, 20)
    A = np.linalg.solve(M, K)
    fitted = np.conj(grid_matrix(result.grid, A.conj())) if flipped else grid_matrix(result.grid, A)
    error = np.linalg.norm(np.linalg.solve(exact, fitted - exact), 2)
    return result, error, result.errors.get("operator_bound", result.errors["worst_mode"])
