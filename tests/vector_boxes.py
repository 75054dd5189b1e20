"""Wide, elastic and Maxwell systems from the manual's words, and models drawn out until they are damped."""

import itertools
from functools import reduce

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigvals
from scipy.sparse.linalg import splu
from steppers import SIDES, WEIGHTS

CENTRAL = {
    2: [-2, 1],
    4: [-5 / 2, 4 / 3, -1 / 12],
    6: [-49 / 18, 3 / 2, -3 / 20, 1 / 90],
    8: [-205 / 72, 8 / 5, -1 / 5, 8 / 315, -1 / 560],
}


def _kron(*parts):
    return reduce(lambda a, b: sp.kron(a, b, "csr"), parts)


def _on(matrix, axis, shape):
    return _kron(*(matrix if a == axis else sp.identity(n) for a, n in enumerate(shape)))


def _diag(values):
    return sp.diags(np.ravel(values))


def _mean(values, *axes):
    for axis in axes:
        index = np.clip(np.arange(-1, values.shape[axis] + 1), 0, values.shape[axis] - 1)
        values = (values.take(index[1:], axis) + values.take(index[:-1], axis)) / 2
    return values


def _solved(matrix, right, shape):
    """`shape` holds each unknown's place, for an ordering by nested dissection."""

    def order(index):
        places = shape[0][index]
        axis = np.argmax(np.ptp(places, axis=0)) if len(index) else 0
        if len(index) < 100 or np.ptp(places[:, axis]) <= 2 * shape[1]:
            return index
        side = places[:, axis] - (places[:, axis].min() + places[:, axis].max() + 1 - shape[1]) // 2
        return np.concatenate(
            [
                order(index[side < 0]),
                order(index[side >= shape[1]]),
                index[(side >= 0) & (side < shape[1])],
            ]
        )

    ordered, scales = (
        order(np.arange(matrix.shape[0])),
        1 / np.sqrt(np.ravel(abs(matrix).sum(axis=1))),
    )
    scaled = sp.csr_array(_diag(scales) @ matrix @ _diag(scales))[ordered][:, ordered].tocsc()
    factors = splu(scaled.astype(complex), "NATURAL", 1e-4, options={"SymmetricMode": True})
    right = (scales[:, None] * right)[ordered] + 0j
    found = factors.solve(right)
    found += factors.solve(right - scaled @ found)
    return scales[:, None] * found[np.argsort(ordered)]


class Axes:
    """Steps and cells on each axis, and the nodes that they add to the model's."""

    def __init__(self, config, added):
        """`added(side)` gives an open side's steps and cells, from the model outwards."""
        box = config["box"]
        self.shape = next(np.shape(x) for x in box.values() if np.ndim(x) > 1)
        self.walls = np.reshape([box.get(side, "open") for side in SIDES[len(self.shape)]], (-1, 2))
        self.steps, self.cells, self.pads = [], [], []
        for n, h, names, walls in zip(
            self.shape,
            np.broadcast_to(config["h"], len(self.shape)),
            np.reshape(SIDES[len(self.shape)], (-1, 2)),
            self.walls,
            strict=True,
        ):
            outer = {
                "dirichlet": h,
                "pec": h,
                "free": h / 2,
                "rigid": h / 2,
                "neumann": np.inf,
                "pmc": np.inf,
            }
            ends = [
                added(name, h) if wall == "open" else ([outer[wall]], [h / 2])
                for name, wall in zip(names, walls, strict=True)
            ]
            (s0, c0), (s1, c1) = ((np.array(s, complex), np.array(c, complex)) for s, c in ends)
            own = np.full(n, h + 0j)
            own[0] += c0[0] - h / 2
            own[-1] += c1[0] - h / 2
            self.steps.append(np.concatenate([s0[::-1], np.full(n - 1, h), s1]))
            self.cells.append(np.concatenate([c0[:0:-1], own, c1[1:]]))
            self.pads.append((len(c0) - 1, len(c1) - 1))
        self.size = tuple(map(len, self.cells))

    def padded(self, values):
        return np.pad(np.broadcast_to(values, self.shape), self.pads, "edge")

    def mean(self, values, *axes):
        return _mean(values, *axes)

    def edges(self, *axes):
        return tuple(n + (a in axes) for a, n in enumerate(self.size))

    def volume(self, *axes):
        return reduce(
            np.multiply.outer,
            [
                np.where(np.isinf(s), 0, s) if a in axes else c
                for a, (s, c) in enumerate(zip(self.steps, self.cells, strict=True))
            ],
        )

    def difference(self, axis):
        return sp.eye(self.size[axis] + 1, self.size[axis]) - sp.eye(
            self.size[axis] + 1, self.size[axis], -1
        )

    def gradient(self, axis, component):
        inverse = [0 if np.isinf(s) else 1 / s for s in self.steps[axis]]
        return _on(_diag(inverse) @ self.difference(axis), axis, self.edges(component))

    def solve(self, matrix, present, sources):
        """For sources as (component, z, ..., x): sources × the values on the edges between the model's nodes."""
        count = len(self.size)
        starts = np.cumsum([0, *(np.prod(self.edges(c)) for c in range(count))])
        right = np.zeros((starts[-1], len(sources)))
        for column, (c, *node) in enumerate(sources):
            place = np.add(node, np.transpose(self.pads)[0]) + np.eye(count, dtype=int)[c]
            right[starts[c] + np.ravel_multi_index(place, self.edges(c)), column] = 1
        places = np.concatenate(
            [np.indices(self.edges(c)).reshape(count, -1).T for c in range(count)]
        )
        found = np.zeros(right.shape, complex)
        found[present] = _solved(
            sp.csr_array(matrix)[present][:, present], right[present], (places[present], 1)
        )
        parts = []
        for c in range(count):
            where = tuple(
                slice(p + (a == c), p + n)
                for a, ((p, _), n) in enumerate(zip(self.pads, self.shape, strict=True))
            )
            parts.append(
                found[starts[c] : starts[c + 1]]
                .reshape(*self.edges(c), -1)[where]
                .reshape(-1, len(sources))
            )
        return np.concatenate(parts).T


class Symbol(Axes):
    """The last axis is endless and uniform: nodes hold cos(θj), and edges −sin(θj)."""

    def __init__(self, config, added, factor):
        super().__init__(config, added)
        h, self.factor = np.broadcast_to(config["h"], len(self.size))[-1:] + 0j, factor
        self.steps[-1], self.cells[-1], self.pads[-1], self.size = (
            h,
            h,
            (0, 0),
            (*self.size[:-1], 1),
        )

    def padded(self, values):
        return super().padded(values)[..., :1]

    def mean(self, values, *axes):
        return _mean(values, *axes)[..., :1]

    def edges(self, *axes):
        return (*super().edges(*axes)[:-1], 1)

    def difference(self, axis):
        return (
            super().difference(axis) if axis < len(self.size) - 1 else self.factor * sp.identity(1)
        )

    def solve(self, matrix, present, sources):
        return sp.csc_array(sp.csr_array(matrix)[present][:, present]), present


def _graded(parts):
    """Gauss's rule on panels that shrink towards each pole near the real axis."""
    level, first, second = (part.toarray() for part in parts)
    one, zero = np.eye(len(level)), 0 * level
    roots = eigvals(
        np.block([[zero, one], [-level, -first]]), np.block([[one, zero], [zero, second]])
    )
    poles = 2 * np.arcsin(roots[(abs(roots.imag) < 0.05) & (roots.real > 0) & (roots.real < 2)] / 2)
    offsets = np.outer([-1, 1], 2.5 ** np.arange(-1, 25)).ravel()
    ends = np.append(
        np.linspace(0, np.pi, 40), [pole.real + abs(pole.imag) * offsets for pole in poles]
    )
    ends, (nodes, weights) = np.unique(np.clip(ends, 0, np.pi)), np.polynomial.legendre.leggauss(10)
    half = np.diff(ends)[:, None] / 2
    return zip(
        (ends[:-1, None] + half * (1 + nodes)).ravel(),
        (half * weights).ravel() / np.pi,
        strict=True,
    )


def lossless_plate(sources):
    """As the limit of a little loss."""
    less, more = (along_x(elastic, plate(q), drawn_out(1), sources, 0) for q in (2e6, 1e6))
    return 2 * less - more


def along_x(equation, config, added, sources, count):
    """For a model that does not change along x, by Fourier's integral: it is 2·`count` nodes long.

    With a `count` of 0 it is endless, and may have very little loss.
    """
    axes = Symbol(config, added, 0.0)
    (level, present), (up, _), (down, _) = (
        equation(config, Symbol(config, added, g), None) for g in (0.0, 1.0, -1.0)
    )
    last, parts = len(axes.size) - 1, (level, (up - down) / 2, (up + down) / 2 - level)
    starts = np.cumsum([0, *(np.prod(axes.edges(c)) for c in range(last + 1))])
    right = np.zeros((starts[-1], len(sources)), complex)
    for column, (c, *node) in enumerate(sources):
        place = np.add(node, np.transpose(axes.pads)[0]) + np.eye(last + 1, dtype=int)[c]
        right[starts[c] + np.ravel_multi_index((*place[:-1], 0), axes.edges(c)), column] = 1
    totals, found = [0] * (last + 1), np.zeros_like(right)
    scales = 1 / np.sqrt(np.ravel(abs(up).sum(axis=1)))
    parts = [sp.csc_array(_diag(scales) @ part @ _diag(scales)) for part in parts]
    on_edge = np.array([source[0] == last for source in sources])
    rule = (
        ((np.pi * (j + 0.5) / count, 1 / count) for j in range(count)) if count else _graded(parts)
    )
    for angle, weight in rule:
        g = 2 * np.sin(angle / 2)
        factors = splu(
            parts[0] + g * parts[1] + g**2 * parts[2],
            "MMD_AT_PLUS_A",
            1e-3,
            options={"SymmetricMode": True},
        )
        found[present] = scales[:, None] * factors.solve(scales[:, None] * right[present])
        for c in range(last + 1):
            where = tuple(
                slice(p + (a == c), p + n)
                for a, ((p, _), n) in enumerate(zip(axes.pads[:-1], axes.shape, strict=False))
            )
            x = (
                np.arange(axes.shape[-1] - (c == last))[:, None]
                + (c == last) / 2
                - np.array(sources)[:, -1]
                - on_edge / 2
            )
            waves = np.where(
                on_edge == (c == last),
                np.cos(angle * x),
                np.sin(angle * x) * np.where(on_edge, 1, -1),
            )
            totals[c] = (
                totals[c]
                + found[starts[c] : starts[c + 1]].reshape(*axes.edges(c), -1)[where]
                * waves
                * weight
            )
    return np.concatenate([total.reshape(-1, len(sources)) for total in totals]).T


def between_nodes(fields):
    """The same values of rkfd's sources × components × z × ... array."""
    return np.concatenate(
        [
            np.delete(fields[:, c], -1, c + 1).reshape(len(fields), -1)
            for c in range(fields.shape[1])
        ],
        axis=1,
    )


def drawn_out(plain, graded=0, turn=0.0, growth=1.0):
    """`plain` more cells, and then `graded` that turn into the complex plane as they grow."""

    def added(side, h):
        def stretch(x):
            share = np.clip((x - plain) / max(graded, 1), 0, None)
            return growth ** (share**3) * np.exp(
                -1j * turn * np.sin(np.pi / 2 * np.minimum(2 * share, 1)) ** 4
            )

        nodes = np.arange(plain + graded + 1.0)
        return h * stretch(nodes + 0.5), h * stretch(nodes) / (1 + (nodes == 0))

    return added


def _lossy(speed, q):
    return speed / (1 - 0.5j / q)


def elastic(config, added, sources):
    axes, box = added if isinstance(added, Axes) else Axes(config, added), config["box"]
    rho = axes.padded(box.get("density", 1.0))
    mu = rho * axes.padded(_lossy(box["shear_velocity"], box.get("shear_q", np.inf))) ** 2
    lame = rho * axes.padded(_lossy(box["velocity"], box.get("q", np.inf))) ** 2 - 2 * mu
    solid = axes.mean(1.0 * (mu == 0), 0, 1) == 0
    corner = solid / axes.mean(1 / np.where(mu == 0, 1, mu), 0, 1)
    moves = [np.ones(axes.edges(c), bool) for c in (0, 1)]
    for axis, end in itertools.product((0, 1), (0, -1)):
        corner.swapaxes(0, axis)[end] *= axes.walls[axis][end] != "free"
        moves[axis].swapaxes(0, axis)[end] = axes.walls[axis][end] != "rigid"
    zz, xx = (
        _on(_diag(-1 / axes.cells[c]) @ axes.difference(c).T, c, axes.edges(c)) for c in (0, 1)
    )
    swell, shear = sp.hstack([zz, xx]), sp.hstack([axes.gradient(1, 0), axes.gradient(0, 1)])
    matrix = (
        swell.T @ _diag(axes.volume() * lame) @ swell
        + shear.T @ _diag(axes.volume(0, 1) * corner) @ shear
    )
    own = [
        e.T @ _diag(2 * mu * axes.volume()) @ e
        - (2 * np.pi * config["frequency"]) ** 2 * _diag(axes.volume(c) * axes.mean(rho, c))
        for c, e in enumerate((zz, xx))
    ]
    return axes.solve(
        matrix + sp.block_diag(own), np.concatenate([x.ravel() for x in moves]), sources
    )


def maxwell(config, added, sources):
    axes, box = added if isinstance(added, Axes) else Axes(config, added), config["box"]
    squares = (
        axes.padded(box["permittivity"])
        * (2 * np.pi / config["wavelength"] * (1 - 0.5j / box.get("q", np.inf))) ** 2
    )
    matrix = -sp.block_diag([_diag(axes.volume(c) * axes.mean(squares, c)) for c in range(3)])
    for a, b in ((0, 1), (1, 2), (2, 0)):
        parts = {b: axes.gradient(a, b), a: -axes.gradient(b, a)}
        curl = sp.hstack(
            [
                parts.get(c, sp.csr_array((np.prod(axes.edges(a, b)), np.prod(axes.edges(c)))))
                for c in range(3)
            ]
        )
        matrix = matrix + curl.T @ _diag(axes.volume(a, b)) @ curl
    return axes.solve(
        matrix, np.concatenate([axes.volume(c).ravel() != 0 for c in range(3)]), sources
    )


def wide(config, added, nodes):
    """The textbook's weights, with each derivative over its own step. A wall is a mirror."""
    axes, box, stencil = Axes(config, added), config["box"], config["stencil"]
    rho = axes.padded(box.get("density", 1.0))
    k = 2 * np.pi * config["frequency"] / axes.padded(_lossy(box["velocity"], box.get("q", np.inf)))
    matrix, order = -_diag(axes.volume() * k**2 / rho), stencil["order"]
    for a, n in enumerate(axes.size):

        def image(j, a=a, n=n):
            if 0 <= j < n:
                return j, 1
            wall, past = (axes.walls[a][0], -j) if j < 0 else (axes.walls[a][1], j - n + 1)
            inward, sign = (past - 1, 1) if wall == "neumann" else (max(past - 2, 0), -(past > 1))
            return (inward if j < 0 else n - 1 - inward), sign

        def banded(rows, weights, first, n=n, image=image):
            found = sp.lil_array((rows, n))
            for row, (shift, weight) in itertools.product(range(rows), enumerate(weights)):
                column, sign = image(row + first + shift)
                found[row, column] += sign * weight
            return found.tocsr()

        if stencil.get("form") == "central":
            h = np.broadcast_to(config["h"], len(axes.size))[a]
            second = banded(n, CENTRAL[order][:0:-1] + CENTRAL[order], -order // 2) / h**2
            share = _diag(np.sqrt(h / axes.cells[a]))  # 1 in the model, and smooth beyond it
            links = share @ second @ share
            stretched = _diag(h / axes.cells[a]) @ (links + _diag((second - links) @ np.ones(n)))
            matrix = matrix - _diag(axes.volume() / rho) @ _on(stretched, a, axes.size)
        else:
            first = _on(
                banded(n + 1, [-w for w in WEIGHTS[order][::-1]] + WEIGHTS[order], -order // 2),
                a,
                axes.size,
            )
            inverse = _on(
                _diag([0 if np.isinf(s) else s**-2 for s in axes.steps[a]]), a, axes.edges(a)
            )
            matrix = matrix + first.T @ inverse @ _diag(axes.volume(a) / axes.mean(rho, a)) @ first
    right = np.zeros((np.prod(axes.size), len(nodes)))
    right[
        np.ravel_multi_index(np.add(nodes, np.transpose(axes.pads)[0]).T, axes.size),
        range(len(nodes)),
    ] = 1
    reach = order // 2 if stencil.get("form") == "central" else order - 1
    found = _solved(matrix, right, (np.indices(axes.size).reshape(len(axes.size), -1).T, reach))
    where = tuple(slice(p, p + n) for (p, _), n in zip(axes.pads, axes.shape, strict=True))
    return np.moveaxis(found.reshape(*axes.size, -1)[where], -1, 0)


def worst(found, exact):
    found, exact = (np.reshape(x, (len(x), -1)) for x in (found, exact))
    return float(np.max(np.linalg.norm(found - exact, axis=1) / np.linalg.norm(exact, axis=1)))


def own_fields(result, sources):
    axes = result.problem.axes
    return between_nodes(
        np.concatenate(
            [
                result.solve(np.multiply(node, result.problem.spacing), axes[c])
                for c, *node in sources
            ]
        )
    )


def solid(shape, omega, q, layers, **walls):
    """`layers` holds each one's first row, P and S speeds, and density."""
    box = {key: np.zeros(shape) for key in ("velocity", "shear_velocity", "density")}
    for first, *values in layers:
        for array, value in zip(box.values(), values, strict=True):
            array[first:] = value
    return {
        "h": 1,
        "frequency": omega / 2 / np.pi,
        "box": box | walls | ({"q": q, "shear_q": q} if q else {}),
    }


def half_space(q=20):
    return solid((30, 40), 0.4, q, [(0, 1.8, 1, 1)], top="free")


def soft_layer(q=50):
    return solid((30, 40), 0.45, q, [(0, 2.5, 1, 1.8), (8, 9, 5, 2.5)], top="free")


def plate(q=60):
    return solid((20, 40), 0.3, q, [(0, 2, 1, 1)], top="free", bottom="free")


def particle(count=10):
    permittivity = np.full((count,) * 3, 2.25 + 0j)
    permittivity[
        np.linalg.norm(np.indices(permittivity.shape) - (count - 1) / 2, axis=0) < 0.3 * count
    ] = -11.6 - 1.2j
    return {
        "h": 0.02,
        "wavelength": 0.633,
        "polarization": "vector",
        "box": {"permittivity": permittivity},
        "tol": 1e-5,
    }


def strip(shape=(10, 14, 8), h=0.055):
    """Silicon, 0.22 by 0.44, on oxide under air. It runs along x."""
    permittivity, (z, y) = np.ones(shape), np.floor_divide(shape[:2], 2)
    permittivity[z + 1 :] = 2.1
    permittivity[z + 1 - round(0.22 / h) : z + 1, y - round(0.22 / h) : y + round(0.22 / h)] = 12.1
    return {
        "h": h,
        "wavelength": 1.55,
        "polarization": "vector",
        "box": {"permittivity": permittivity},
        "tol": 1e-5,
    }


def lamb_error(count):
    """A line load on a half-space, against Lamb's integral, with `count` nodes to a unit of length."""
    from scipy.integrate import quad_vec

    import rkfd

    h, config = (
        1 / count,
        solid((count, 2 * count + 1), 2 * np.pi, 20, [(0, 1.8, 1, 1)], bottom="free"),
    )
    field = rkfd.fit(config, h=h, verify=False).solve([((count - 1) * h, 1)])[0, 0]
    depth, x = np.meshgrid([0.25, 0.5, 0.75], [0.25, 0.5, 1], indexing="ij")
    p, s = (2 * np.pi / _lossy(speed, 20) for speed in (1.8, 1))

    def integrand(k):
        alpha, beta, bent = np.sqrt(k**2 - p**2), np.sqrt(k**2 - s**2), 2 * k**2 - s**2
        waves = bent * np.exp(-alpha * depth) - 2 * k**2 * np.exp(-beta * depth)
        return alpha * waves / (bent**2 - 4 * k**2 * alpha * beta) * np.cos(k * x)

    exact = quad_vec(integrand, 0, 120)[0] / np.pi / _lossy(1, 20) ** 2
    return worst(
        [
            field[
                count - 1 - np.rint(depth * count).astype(int),
                count + np.rint(x * count).astype(int),
            ]
        ],
        [exact],
    )


def dipole_error(count, ground=None):
    """A vertical dipole over a conductor, or over this permittivity, against Sommerfeld's integral."""
    from scipy.integrate import quad_vec
    from scipy.special import j0

    import rkfd

    h, k = 1 / count, 2 / _lossy(1, 20)
    permittivity = np.ones((count + bool(ground), count, count))
    permittivity[count:] = ground or 1
    box = {"permittivity": permittivity, "q": 20, "left": "pmc", "front": "pmc"} | (
        {} if ground else {"bottom": "pec"}
    )
    config = {
        "h": h,
        "wavelength": np.pi,
        "polarization": "vector",
        "box": box,
        "tol": 1e-3,
        "verify": False,
    }
    field = rkfd.fit(config).solve([((row := count // 2) * h, 0, 0)])[0, 0, :-1, -1, -1][
        : count - 1
    ]
    z, surface = (np.arange(count - 1) + 0.5) * h, 1 - h / 2 * bool(ground)
    exact, own = 0, (row + 0.5) * h
    for y, x in itertools.product((1 - h, 1), repeat=2):  # the walls mirror it

        def reflected(kappa, far=np.hypot(x, y)):  # noqa: B008
            above, below = np.sqrt(kappa**2 - k**2), np.sqrt(kappa**2 - (ground or 1) * k**2)
            ratio = (ground * above - below) / (ground * above + below) if ground else 1
            return (
                ratio
                * kappa**3
                / above
                * np.exp(-above * (2 * surface - z - own))
                * j0(kappa * far)
            )

        r = np.sqrt(x**2 + y**2 + (z - own) ** 2)
        near = (1 / (k * r) ** 2 + 1j / (k * r)) * (3 * ((z - own) / r) ** 2 - 1)
        direct = np.exp(-1j * k * r) / r * (1 - ((z - own) / r) ** 2 + near)
        exact = exact + (direct + quad_vec(reflected, 0, 120)[0] / k**2) / (4 * np.pi)
    return worst([field], [exact])
