"""Random boxes, and their fields with a thick classical layer, assembled link by link."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import rkfd
from rkfd.problems.box.solver import dissection  # only an order for the LU

SIDES = {
    2: [("top", "bottom"), ("left", "right")],
    3: [("top", "bottom"), ("front", "back"), ("left", "right")],
}


def thick_layer(k_min, count=100):
    """The steps h + (4 − 4i)·(j/count)⁶/k_min, at any place j, without their h."""
    return lambda j: (4 - 4j) * (100 / count) * (j / count) ** 6 / k_min


def stretched_axis(nodes, h, walls, stretch, count, before_layer=0):
    """Steps (one more than cells) and cells. `before_layer` plain nodes follow the last."""
    extra = [count * (wall == "open") for wall in walls]
    last = nodes - 1 + before_layer

    def size(j):
        return (
            h
            + np.where((j < 0) & bool(extra[0]), stretch(abs(j)), 0)
            + np.where((j > last) & bool(extra[1]), stretch(abs(j - last)), 0)
        )

    places = np.arange(-extra[0], last + extra[1] + 1.0)
    inverse = 1 / size(np.append(places - 0.5, places[-1] + 0.5))
    inverse[[0, -1]] *= [wall != "neumann" for wall in walls]
    return inverse, size(places), (extra[0], before_layer + extra[1])


def padded(config, stretch=None, count=100):
    """The axes, the padding, and k² and 1/ρ·(both halves of each z cell) on every node."""
    box = config["box"]
    velocity = np.asarray(box["velocity"], float)

    def k_of(material):
        return (
            2
            * np.pi
            * config["frequency"]
            / np.asarray(material["velocity"], float)
            * (1 - 0.5j / np.asarray(material.get("q", np.inf)))
        )

    below = [m for m in config.get("layers", []) for _ in range(m["points"])] + (
        [config["halfspace"]] if "halfspace" in config else []
    )
    k, rho = k_of(box), np.broadcast_to(box.get("density", 1.0), velocity.shape)
    stretch = stretch or thick_layer(min([np.abs(k).min(), *(abs(k_of(m)) for m in below)]), count)
    steps = np.broadcast_to(config["h"], velocity.ndim)
    axes = [
        stretched_axis(
            n, h, [box.get(side, "open") for side in pair], stretch, count, len(below) * (a == 0)
        )
        for a, (n, h, pair) in enumerate(
            zip(velocity.shape, steps, SIDES[velocity.ndim], strict=True)
        )
    ]
    padding = [axis[2] for axis in axes]
    halves = [[np.pad(part, padding, "edge") for part in (k**2, rho + 0.0)] for _ in range(2)]
    last = padding[0][0] + len(k) - 1
    for j, material in enumerate(below):  # the layers start at the last row, with its lower half
        for (squares, densities), start in zip(halves, (last + max(j, 1), last + j), strict=True):
            squares[start:], densities[start:] = k_of(material) ** 2, material.get("density", 1)
    return axes, padding, halves


def assembled(config, stretch=None, count=100):
    """The matrix, and the indices of the model's nodes."""
    axes, padding, halves = padded(config, stretch, count)
    shape = halves[0][0].shape
    index, cells = (
        np.arange(np.prod(shape)).reshape(shape),
        np.meshgrid(*(axis[1] for axis in axes), indexing="ij"),
    )
    volume = np.prod(cells, axis=0)
    matrix = sp.diags(-sum(volume / 2 * squares / rho for squares, rho in halves).ravel())
    for a, (inverse, *_) in enumerate(axes):
        n = shape[a]
        difference = sp.eye(n + 1, n) - sp.eye(n + 1, n, -1)
        gradient = sp.kron(
            sp.kron(sp.identity(int(np.prod(shape[:a]))), difference),
            sp.identity(int(np.prod(shape[a + 1 :]))),
        )
        before, after = np.arange(-1, n).clip(0), np.arange(n + 1).clip(max=n - 1)
        pairs = [(halves[1][1], halves[0][1])] if a == 0 else [(rho, rho) for _, rho in halves]
        weight = np.mean(
            [2 / (first.take(before, a) + second.take(after, a)) for first, second in pairs], axis=0
        )
        weight = (
            weight
            * (volume / cells[a]).take(after, a)
            * inverse.reshape([-1] + [1] * (len(shape) - a - 1))
        )
        matrix = matrix + gradient.T @ sp.diags(weight.ravel()) @ gradient
    inner = tuple(slice(pad[0], n - pad[1]) for n, pad in zip(shape, padding, strict=True))
    return sp.csc_matrix(matrix), index[inner]


def classical_fields(config, nodes, stretch=None, count=100):
    matrix, inner = assembled(config, stretch, count)
    right = np.zeros((matrix.shape[0], len(nodes)), complex)
    right[inner[tuple(np.transpose(nodes))], np.arange(len(nodes))] = 1
    order = dissection(tuple(len(axis[1]) for axis in padded(config, stretch, count)[0]))
    matrix, right, inner = matrix[order][:, order], right[order], np.argsort(order)[inner]
    factors = splu(matrix, "NATURAL", diag_pivot_thresh=1e-4, options={"SymmetricMode": True})
    fields = factors.solve(right)
    for _ in range(2):
        fields += factors.solve(right - matrix @ fields)
    return fields.T[:, inner]


def source_nodes(shape):
    """The corners, the middles of the edges and sides, and the centre."""
    return np.array(np.meshgrid(*([0, n // 2, n - 1] for n in shape))).reshape(len(shape), -1).T


def field_error(fields, exact):
    return max(
        np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in zip(fields, exact, strict=True)
    )


def random_box(seed):
    """In turn: plain, a thin strip, far under a wavelength, a slow channel, over layers, ringing,
    and 3-D. Sides, loss, density and steps vary throughout."""
    random, style = np.random.default_rng(seed), seed % 7
    shape = random.integers(12, 70, 2)
    if style == 1:
        shape = random.permutation([random.integers(1, 5), random.integers(60, 200)])
    if style == 6:
        shape = random.integers(3, 8, 3)
    coarse = random.uniform(1500, 4000, random.integers(1, 5, len(shape)))
    velocity = coarse[
        np.ix_(*(np.arange(n) * m // n for n, m in zip(shape, coarse.shape, strict=True)))
    ]
    box = {"velocity": velocity}
    if style == 3:
        velocity[shape[0] // 3 :][:5] = 900
    if style == 5:
        box["density"] = (
            np.where(np.arange(shape[0])[:, None] < shape[0] // 2, 1.0, 12) + 0 * velocity
        )
    elif random.random() < 0.5:
        box["density"] = 0.31 * velocity**0.25 * random.uniform(0.8, 1.2, shape)
    if random.random() < 0.3:
        box["q"] = random.uniform(10, 200)
    names = [side for pair in SIDES[len(shape)] for side in pair]
    walls = random.choice(["open", "dirichlet", "neumann"], len(names), p=[0.6, 0.2, 0.2])
    if style == 6:  # a reference that is open along all three axes is too large to factor
        walls[2 * random.integers(3) :][:2] = random.choice(["dirichlet", "neumann"], 2)
    walls[1 if style == 4 or random.random() < 0.3 else -1] = "open"
    h = 10 * random.choice([1, 1, 0.6], len(shape))
    frequency = (
        velocity.min()
        / 10
        / random.uniform(6, 25)
        * (10 ** random.uniform(-4, -1.5) if style == 2 else 1)
    )
    config = {
        "box": box | dict(zip(names, walls.tolist(), strict=True)),
        "h": h.tolist(),
        "frequency": frequency,
    }
    if style == 4 or (style == 6 and walls[1] == "open" and seed % 2):

        def material():
            return {"velocity": random.uniform(1.05, 3) * velocity.min()} | (
                {"density": random.uniform(2, 3)} if "density" in box else {}
            )

        layers = [
            {"points": int(random.integers(1, 8 if style == 6 else 40)), **material()}
            for _ in range(random.integers(1, 4))
        ]
        config |= {"layers": layers, "halfspace": material()}
    return config | {"tol": 10 ** random.uniform(-4 if style == 6 else -7, -3)}


def judged(seed, counts=2):
    """The result, its true field error over tol, and the reference's own doubt over tol."""
    config = random_box(seed)
    result, nodes = rkfd.fit(config), source_nodes(config["box"]["velocity"].shape)
    fields = result.solve(nodes * config["h"])
    k_min = 2 * np.pi * config["frequency"] / 4000
    sizes = (22, 28) if len(config["h"]) == 3 else (100, 130)
    slow = min(k_min, 1 / 300) / (1 if len(config["h"]) == 3 else 8)  # for modes near cutoff
    first, *_, second = 2 * [
        classical_fields(config, nodes, graded_layer(slow, n), n) for n in sizes[-counts:]
    ]
    return (
        result,
        field_error(fields, second) / config["tol"],
        field_error(first, second) / config["tol"],
    )


def graded_layer(k_min, count):
    """A stretch that grows geometrically, for wave numbers that span many decades."""
    rate = np.log(300 / k_min) / count
    return lambda j: (
        (1 - 1j)
        * 40
        * rate
        / k_min
        * np.exp(rate * (j - count))
        * -np.expm1(-((j / (0.3 * count)) ** 6))
    )


def judged_channel(seed, scale=1):
    """The true field error over tol, for a long box with slow channels by an open side."""
    random = np.random.default_rng(seed)
    rows, columns = int(scale * random.integers(60, 110)), int(scale * random.integers(1100, 2400))
    velocity = (
        random.uniform(2500, 3500)
        + random.uniform(0, 3) * np.arange(rows)[:, None]
        + np.zeros(columns)
    )
    box, nodes = {"top": random.choice(["open", "dirichlet", "neumann"])}, [(rows // 2, 0)]
    for _ in range(random.integers(1, 3)):
        gap, thickness = random.integers(1, 9), random.integers(2, 8)
        start = columns // 3 * (random.random() < 0.3)
        drift = 1 + random.choice([0, 0.2]) * np.linspace(0, 1, columns - start)
        velocity[-gap - thickness : -gap, start:] = random.uniform(1400, 2300) * drift
        nodes += [(rows - gap - 1 - thickness // 2, x) for x in (start, columns // 2, columns - 1)]
    if random.random() < 0.5:
        box["density"] = 0.31 * velocity**0.25
    config = {"h": 10, "frequency": random.uniform(8, 22), "tol": 10 ** random.uniform(-7, -3)}
    config["box"], nodes = box | {"velocity": velocity}, np.array([*nodes, (rows - 1, 0)])
    result = rkfd.fit(config, verify=False)
    exact = classical_fields(config, nodes, graded_layer(1e-4, 150), 150)
    return field_error(result.solve(10 * nodes), exact) / config["tol"]
