"""Sound, solids and light on a staggered mesh, written from the manual's words.

It takes a config whose arrays are NumPy's, and a JSON export. It shares no code with the package.
"""

import itertools
import math

import numpy as np
from scipy import sparse
from steppers import SIDES, WEIGHTS, wavelet_of

LIGHT = 299792458.0
THICK = {2: 44, 3: 18}  # cells of a smooth layer that stands for an endless domain
FARTHEST = {2: 150, 3: 18}  # plain cells, up to which it is not needed


def shape_of(config):
    box = config["box"]
    return tuple(box.get("shape") or max((np.shape(x) for x in box.values()), key=len))


def speed_of(config):
    box = config["box"]
    speed = box["velocity"] if "velocity" in box else LIGHT / np.sqrt(box["permittivity"])
    return np.broadcast_to(speed, shape_of(config))


def equation_of(config):
    if "shear_velocity" in config["box"]:
        return "solid"
    is_light = "permittivity" in config["box"] or config.get("equation") == "light"
    return "maxwell" if is_light and len(shape_of(config)) == 3 else "scalar"


def walls_of(config):
    words = {"pec": "dirichlet", "pmc": "neumann"}
    if config.get("polarization") == "tm":
        words = {"pec": "neumann", "pmc": "dirichlet"}
    names = np.reshape(SIDES[len(shape_of(config))], (-1, 2))
    return [[words.get(x := config["box"].get(name, "open"), x) for name in pair] for pair in names]


def inside(config):
    margin = config["time"].get("margin", 2)
    return tuple(
        slice(margin * (first == "open"), count - margin * (last == "open"))
        for count, (first, last) in zip(shape_of(config), walls_of(config), strict=True)
    )


class Axis:
    """Edge j lies before node j. `layers` has each end's export, or its count of plain cells."""

    def __init__(self, count, h, order, walls, layers):
        self.walls = walls
        self.pads = [x if isinstance(x, int) else int(max(x["node"]["position"])) for x in layers]
        self.size = size = count + sum(self.pads)
        self.values = [np.tile([[0.0], [0.0], [1.0]], size + on_edges) for on_edges in (0, 1)]
        self.exists = np.ones(size + 1)
        for end, (wall, layer) in enumerate(zip(walls, layers, strict=True)):
            ends_on_a_node = isinstance(layer, int) or layer["node"]["position"][0] == 1
            self.exists[-end] = not (wall == "neumann" or (wall == "open" and ends_on_a_node))
            for on_edges, part in enumerate(() if isinstance(layer, int) else ("node", "half")):
                position = np.array(layer[part]["position"])
                places = self.pads[0] + (count - 1 + position if end else -position)
                columns = [layer[part][key] for key in ("a", "b", "kappa")]
                self.values[on_edges][:, np.ceil(places).astype(int)] = columns
        self.exists[0] *= walls[0] != "periodic"
        matrix = sparse.lil_array((size + 1, size))
        for edge, (k, weight) in itertools.product(range(size + 1), enumerate(WEIGHTS[order])):
            for node, sign in ((edge + k, 1), (edge - 1 - k, -1)):
                node, image = self._mirrored(node)
                matrix[edge, node] += sign * image * weight / h * self.exists[edge]
        lengths = np.ones(size + 1)  # an edge on a mirror has half a cell
        lengths[[0, -1]] = [0.5 if wall == "rigid" else 1 for wall in walls]
        self.derivatives = [matrix.tocsr(), -(sparse.diags(lengths) @ matrix).T.tocsr()]

    def _mirrored(self, node):
        sign = 1
        while not 0 <= node < self.size:
            end = node > 0
            wall, beyond = self.walls[end], node - self.size if end else -1 - node
            if wall == "periodic":
                return node % self.size, sign
            if wall in ("open", "free") or (wall == "dirichlet" and beyond == 0):
                return 0, 0
            beyond -= wall == "dirichlet"
            node, sign = (
                self.size - 1 - beyond if end else beyond,
                sign * (-1) ** (wall != "neumann"),
            )
        return node, sign


def _mean(values, axes, edges):
    for a in edges:
        mode = "wrap" if axes[a].walls[0] == "periodic" else "edge"
        wide = np.pad(values, [(int(a == b),) * 2 for b in range(values.ndim)], mode)
        values = (np.delete(wide, 0, a) + np.delete(wide, -1, a)) / 2
    return values


def _at_walls(values, axes, edges, wall, factor):
    for a in edges:
        for end in (0, 1):
            np.moveaxis(values, a, 0)[-end] *= factor if axes[a].walls[end] == wall else 1
    return values


def _system(config, axes):
    """Where the measured fields and the others lie; the terms of the two half steps, each as
    (target, field, axis, factor); and what a source is multiplied by."""
    box, every = config["box"], range(len(axes))

    def padded(values):
        return np.pad(np.broadcast_to(values, shape_of(config)), [x.pads for x in axes], "edge")

    speed, density = padded(speed_of(config)), padded(box.get("density", 1.0))
    pairs = list(itertools.combinations(every, 2))
    if equation_of(config) == "scalar":
        density = speed**-2 if config.get("polarization") == "tm" else density
        modulus = density * speed**2
        first = [(a, 0, a, 1 / _mean(density, axes, [a])) for a in every]
        return [()], [(a,) for a in every], first, [(0, a, a, modulus) for a in every], [modulus]
    if equation_of(config) == "maxwell":
        inverse = [1 / _mean(speed**-2, axes, [a]) for a in every]
        curl = [
            (f, c, d, s) for f, (a, b) in enumerate(pairs) for c, d, s in ((b, a, 1), (a, b, -1))
        ]
        second = [(c, f, d, sign * inverse[c]) for f, c, d, sign in curl]
        return [(a,) for a in every], pairs, curl, second, inverse
    shear = density * padded(box["shear_velocity"]) ** 2
    lame = density * speed**2 - 2 * shear
    buoyancy = [1 / _mean(density, axes, [a]) for a in every]
    for a in every:  # a free surface has a vacuum beyond it
        _at_walls(_at_walls(buoyancy[a], axes, [a], "free", 2), axes, [a], "rigid", 0)
    first = [(a, b, b, lame + 2 * shear * (a == b)) for a in every for b in every]
    second = [(a, a, a, buoyancy[a]) for a in every]
    for f, (a, b) in enumerate(pairs, len(axes)):
        with np.errstate(divide="ignore"):
            between = _at_walls(1 / _mean(1 / shear, axes, [a, b]), axes, [a, b], "free", 0)
        first += [(f, a, b, between), (f, b, a, between)]
        second += [(a, f, b, buoyancy[a]), (b, f, a, buoyancy[b])]
    return [(a,) for a in every], [()] * len(axes) + pairs, first, second, buoyancy


def _half_step(terms, axes, places, fields, targets, step):
    """A function that adds the terms to their targets."""
    derivatives = []
    for field, a in dict.fromkeys(term[1:3] for term in terms):
        from_edges = a in places[field]
        before = sparse.identity(math.prod(fields[field].shape[:a]))
        matrix = sparse.kron(before, axes[a].derivatives[from_edges], "csr")
        values = axes[a].values[not from_edges]
        shape = (*fields[field].shape[:a], values.shape[1], *fields[field].shape[a + 1 :])
        active, middle, layers = np.flatnonzero(values[0]), axes[a].pads[0] + 1, []
        for part in (active[active < middle], active[active >= middle]):
            if len(part):
                where = (*[slice(None)] * a, slice(part[0], part[-1] + 1))
                columns = values[:, where[-1]].reshape(3, -1, *[1] * (len(shape) - a - 1))
                layers.append((where, *columns, np.zeros(shape)[where].copy()))
        users = [
            (targets[t], step * np.asarray(factor, float)[..., None])
            for t, *source, factor in terms
            if source == [field, a]
        ]
        derivatives.append(
            (fields[field].reshape(matrix.shape[1], -1), matrix, shape, layers, users)
        )

    def advance():
        for flat, matrix, shape, layers, users in derivatives:
            d = (matrix @ flat).reshape(shape)
            for where, a, b, kappa, memory in layers:
                memory *= b
                memory += a * d[where]
                d[where] /= kappa
                d[where] += memory
            for target, factor in users:
                target += factor * d

    return advance


def _endless(config, axis, h, steps, thick):
    """Plain cells too many to echo. Where those are very many, a thick and smooth layer; but not
    at the ends of a solid's layers, whose backward waves it would amplify, nor at those of a guide,
    whose modes it would send back at their cutoffs."""
    courant, count = speed_of(config).max() * config["time"]["step"] / h, len(shape_of(config))
    far = math.ceil(0.52 * courant * steps) + 10
    is_guide = not any("open" in x for a, x in enumerate(walls_of(config)) if a != axis)
    is_layered_solid = equation_of(config) == "solid" and axis > 0 and count == 2
    if far <= FARTHEST[count] or is_guide or is_layered_solid:
        return far
    layer, thick = {}, thick or THICK[count]
    for part, first in (("half", 0.5), ("node", 1)):
        depth = (position := first + np.arange(thick)) / thick
        sigma, kappa, alpha = 4 * courant * depth**5, 1 + 5 * depth**5, 2 / steps
        b = np.exp(-sigma / kappa - alpha)
        a = sigma * (b - 1) / (kappa * (sigma + kappa * alpha))
        layer[part] = {"position": position, "a": a, "b": b, "kappa": kappa}
    return layer


def fields(config, shots, export=None, wavelet=None, thick=None):
    """After each step: components × the model's nodes × shots. A shot is a node, and for a vector
    field an axis. With no `export`, nothing echoes."""
    shape, step, order = shape_of(config), config["time"]["step"], config.get("stencil", {})
    wavelet, axes = wavelet_of(config) if wavelet is None else wavelet, []
    for a, (h, walls) in enumerate(
        zip(np.broadcast_to(config["h"], len(shape)), walls_of(config), strict=True)
    ):
        layers = [
            0
            if wall != "open"
            else export["sides"][name]
            if export
            else _endless(config, a, h, len(wavelet), thick)
            for name, wall in zip(SIDES[len(shape)][2 * a :], walls, strict=False)
        ]
        axes.append(Axis(shape[a], h, order.get("order", 2), walls, layers))
    own, other, first, second, gains = _system(config, axes)
    u, v = (
        [
            np.zeros([x.size + (a in edges) for a, x in enumerate(axes)] + [len(shots)])
            for edges in places
        ]
        for places in (own, other)
    )
    halves = _half_step(first, axes, own, u, v, step), _half_step(second, axes, other, v, u, step)
    starts = [np.array([x.pads[0] + (a in edges) for a, x in enumerate(axes)]) for edges in own]
    sources = [
        (c := sum(shot[len(shape) :]), tuple(starts[c] + shot[: len(shape)])) for shot in shots
    ]
    for value in wavelet:
        for half in halves:
            half()
        for index, (c, node) in enumerate(sources):
            u[c][node][index] += step * gains[c][node] * value
        yield np.array(
            [x[tuple(map(slice, at, at + shape))] for x, at in zip(u, starts, strict=True)]
        )


def traces(config, shots, export=None, wavelet=None, receivers=None, every=1, thick=None):
    """Shots × all that the receivers record: by default, every node inside the margin."""
    where = (slice(None), *(inside(config) if receivers is None else np.transpose(receivers)))
    run = itertools.islice(fields(config, shots, export, wavelet, thick), every - 1, None, every)
    return np.concatenate([x[where].reshape(-1, len(shots)) for x in run]).T


def errors(config, shots, export, **options):
    """For each shot, as the manual defines the error."""
    found, exact = (traces(config, shots, x, **options) for x in (export, None))
    if equation_of(config) == "maxwell" and "receivers" not in options:
        counted = np.array([apart(config, shot) for shot in shots])
        found, exact = (
            x * np.tile(counted, x.shape[1] // counted.shape[1]) for x in (found, exact)
        )
    return np.linalg.norm(found - exact, axis=1) / np.linalg.norm(exact, axis=1)


def corners(config):
    """Shots in two opposite corners of the margin, along each axis if the field is a vector."""
    where = inside(config)
    is_vector = equation_of(config) != "scalar"
    nodes = [part.start for part in where], [part.stop - 1 - is_vector for part in where]
    return [
        [*node, *[c] * is_vector] for node in nodes for c in range(len(where) if is_vector else 1)
    ]


def apart(config, shot):
    """Which nodes inside the margin are more than two cells from a source, along some axis."""
    nodes = np.indices(shape_of(config))[(slice(None), *inside(config))].reshape(len(shot) - 1, -1)
    return np.abs(nodes.T - shot[:-1]).max(axis=1) > 2


def sizes(config, shot, export, durations):
    """The field's norm in each duration of a long run, over that in the first."""
    wavelet = wavelet_of(config)
    found = np.zeros(durations)
    with np.errstate(all="ignore"):
        run = fields(config, [shot], export, np.pad(wavelet, (0, (durations - 1) * len(wavelet))))
        for index, field in enumerate(run):
            found[index // len(wavelet)] += np.sum(field**2)
    return np.nan_to_num(found / found[0], nan=np.inf) ** 0.5
