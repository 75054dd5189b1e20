"""Seeded random problems in time, of every kind that the prediction must hold for."""

import itertools

import leapfrog
import numpy as np
from scipy.ndimage import gaussian_filter
from steppers import longest_step

FLUIDS = "layered rough slender channel coarse thin walled periodic scatterers metal cube maxwell"
SOLIDS = "rock soil seabed ice plate base fluid-layer rough-rock"
KINDS = [*FLUIDS.split(), *SOLIDS.split()]
BODIES = ["te", "sound", "tm", "solid", "te", "sound", "cube", "maxwell"]


def _between(rng, shape, low, high):
    noise = gaussian_filter(rng.standard_normal(shape), rng.uniform(1, 5))
    return low + (high - low) * (noise - noise.min()) / np.ptp(noise)


def _rows(shape, rows, inner, outer):
    values = np.full(shape, float(outer))
    values[rows] = inner
    return values


def _fluid(rng, kind):
    sizes = {"slender": (12, 130)[:: rng.choice([1, -1])], "channel": (30, 110)}
    sizes |= dict.fromkeys(("cube", "maxwell"), tuple(rng.integers(11, 18, 3)))
    shape = sizes.get(kind) or tuple(rng.integers(24, 60, 2))
    layer = np.sort(rng.integers(0, 4, shape[0])).reshape(-1, *[1] * (len(shape) - 1))
    layer = np.broadcast_to(layer * (kind != "coarse" or rng.integers(2)), shape)
    velocity, density = rng.uniform(1500, 3500, 4)[layer], rng.uniform(1000, 2600, 4)[layer]
    if kind == "rough" or (kind == "cube" and rng.integers(2)):
        velocity, density = _between(rng, shape, 1500, 3800), _between(rng, shape, 1000, 2600)
    if kind == "channel":
        velocity = _rows(shape, slice(-rng.integers(7, 12), -rng.integers(1, 4)), 1600, 2800)
    if kind == "thin":
        velocity = rng.uniform(1500, 3500, (shape[0], 1)) + np.zeros(shape)
    for _ in range(rng.integers(1, 5) * (kind in ("scatterers", "metal"))):
        depth, first = rng.integers(1, 5), rng.integers(2, min(shape) - 12)
        where = (
            slice(depth, depth + rng.integers(1, 5)),
            slice(first, first + rng.integers(2, 10)),
        )
        flip = rng.choice([1, -1])
        where = where[:: rng.choice([1, -1])]
        if kind == "metal":  # in which the field is all but 0
            velocity[::flip, ::flip][where] = 30
        else:
            velocity[::flip, ::flip][where] = rng.uniform(1500, 3500)
            density[::flip, ::flip][where] *= rng.choice([0.4, 3])
    box = {"velocity": velocity, "density": density}
    if kind in ("metal", "maxwell"):
        box = {"velocity": velocity}
    if wall := rng.choice(["", "", "dirichlet", "dirichlet", "neumann"]):
        box["top"] = str(wall)
    if kind == "walled":
        box |= {side: str(rng.choice(["dirichlet", "neumann"])) for side in ("top", "bottom")}
    if kind == "periodic":
        box |= {"left": "periodic", "right": "periodic"}
    return box


def _solid(rng, kind):
    shape = rng.integers(18, 36), rng.integers(24, 60)
    shape = (rng.integers(4, 13), shape[1]) if kind in ("plate", "base") else shape
    fast = rng.uniform(2800, 3800)
    rock, water = (fast, fast / rng.uniform(1.6, 2.2), rng.uniform(2000, 2600)), (1500, 0, 1000)
    top, middle = (
        slice(rng.integers(2, 6)),
        slice(first := rng.integers(3, 9), first + rng.integers(2, 6)),
    )
    rows, inner, outer = {
        "soil": (slice(rng.integers(4, 9)), (1600, rng.uniform(700, 1000), 1800), rock),
        "seabed": (slice(rng.integers(5, 12)), water, rock),
        "ice": (top, (3800, 1800, 920), water),
        "fluid-layer": (middle, water, rock),
    }.get(kind, (top, rock, rock))
    arrays = [_rows(shape, rows, *pair) for pair in zip(inner, outer, strict=True)]
    if kind == "rough-rock":
        arrays = [part * _between(rng, shape, 0.75, 1) for part in arrays]
    box = dict(zip(("velocity", "shear_velocity", "density"), arrays, strict=True))
    box |= {"top": "free"} if kind not in ("rock", "fluid-layer") or rng.integers(2) else {}
    return box | {"plate": {"bottom": "free"}, "base": {"bottom": "rigid"}}.get(kind, {})


def problem(seed):
    """Its kind, its config with `n` or `tol`, and shots that are likely to be the worst."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    is_solid, is_3d = kind in SOLIDS.split(), kind in ("cube", "maxwell")
    box = (_solid if is_solid else _fluid)(rng, kind)
    velocity, order = (
        box["velocity"],
        2 if kind == "maxwell" else int(rng.choice([2, 2, 4, 4, 6, 8])),
    )
    speeds = np.where(box.get("shear_velocity", 0), box.get("shear_velocity", 0), velocity)
    h = [10.0] * (velocity.ndim - 1) + [float(rng.choice([10, 10, 14]))]
    points = rng.uniform(
        *(7.6, 9.5) if kind == "coarse" else (11, 16) if is_3d else (12, 22 if is_solid else 36)
    )
    peak = speeds[speeds > 100].min() / max(h) / points
    crossing = np.multiply(velocity.shape, h).max() / speeds.mean()
    time = {
        "step": rng.uniform(0.6, 0.75) * longest_step(order, velocity.max(), h),
        "duration": 3 / peak + rng.uniform(0.6, 1 if is_3d else 2) * crossing,
        "source": {"ricker": peak},
        "margin": int(rng.choice([1, 2, 2, 2, 3] + [0] * (not is_solid and kind != "maxwell"))),
        "kappa": bool(rng.integers(3)),
    }
    config = {"h": h, "box": box, "time": time, "stencil": {"order": order}}
    config |= {"equation": "light"} if kind in ("metal", "maxwell") else {}
    config |= (
        {"n": int(rng.integers(4, 8 if is_3d else 12))}
        if rng.integers(2)
        else {"tol": 10 ** -rng.uniform(2.5, 3.5 if is_solid or is_3d else 5)}
    )
    return kind, config, _shots(rng, config, speeds)


def small(seed):
    """The same, under a wavelet so slow that the box is smaller than a wavelength."""
    kind, config, shots = problem(seed)
    rng, time, velocity = np.random.default_rng(seed), config["time"], config["box"]["velocity"]
    side = np.multiply(velocity.shape, config["h"]).min()
    peak = min(velocity.max() / side * 10 ** rng.uniform(-1.1, -0.2), time["source"]["ricker"])
    time |= {"source": {"ricker": peak}, "duration": rng.uniform(3.2, 5) / peak}
    return kind, config, shots


def _shots(rng, config, speeds):
    """Corners, the middles of sides, the slowest and the lightest nodes, and interfaces."""
    where = leapfrog.inside(config)
    low, high = np.array([[part.start, part.stop - 1] for part in where]).T
    choices = [
        (a, b) if len(low) == 3 else (a, (a + b) // 2, b) for a, b in zip(low, high, strict=True)
    ]
    nodes = list(itertools.product(*choices))
    nodes = [
        *nodes[:: 1 + (len(low) == 3 or "shear_velocity" in config["box"])],
        nodes[-1],
        (low + high) // 2,
    ]
    for values in (
        np.where(speeds > 100, -speeds, -np.inf),
        np.abs(np.diff(speeds, axis=0, append=speeds[-1:])),
    ):
        nodes.append(low + np.unravel_index(np.argmax(values[where]), values[where].shape))
    if "shear_velocity" in config["box"]:  # a force on the other side of that interface
        nodes.append(np.minimum(nodes[-1] + [1, 0], high))
    nodes = [
        node for node in dict.fromkeys(tuple(map(int, x)) for x in nodes) if speeds[node] > 100
    ]
    if leapfrog.equation_of(config) == "scalar":
        return [list(node) for node in nodes]
    rigid = config["box"].get("bottom") == "rigid"
    shots = [
        [*node, c]
        for node in nodes
        for c in range(len(low))
        if not (rigid and (node[0], c) == (high[0], 0))
    ]
    return shots[:: 5 if len(low) == 3 else 1]


def slow_body(seed):
    """A body that is slow enough to ring, within a few nodes of a side. Its kind, its config, the
    shots, and the options of `leapfrog.errors`."""
    rng, kind = np.random.default_rng([seed, 1]), BODIES[seed % len(BODIES)]
    is_3d, is_solid = kind in ("cube", "maxwell"), kind == "solid"
    shape = rng.integers(12, 16, 3) if is_3d else rng.integers(22, 40, 2) * rng.choice([1, 1, 2])
    contrast = np.exp(rng.uniform(*np.log([1.2, 3.5 if is_solid or is_3d else 7])))
    depth, lengths = rng.choice([1, 1, 1, 2, 2, 3, 4]), rng.integers(2, min(18, min(shape) - 2), 2)
    firsts = rng.integers(1, min(shape) - lengths)
    along = [*map(slice, firsts, firsts + lengths)][: len(shape) - 1]
    is_body, fast = np.zeros(shape, bool), rng.uniform(2000, 3500)
    turned = np.moveaxis(is_body, rng.integers(len(shape)), 0)[:: rng.choice([1, -1])]
    turned[(slice(depth, depth + rng.integers(1, 7)), *along)] = True
    box = {"velocity": np.where(is_body, fast / contrast, fast)}
    if not (is_light := kind in ("te", "tm", "maxwell")):
        box["density"] = np.where(is_body, rng.choice([1000, 2000, 2000, 4000]), 2000.0)
    box |= {"shear_velocity": box["velocity"] / 1.8} if is_solid else {}
    order = 2 if kind == "maxwell" else int(rng.choice([2, 2, 2, 4, 4, 6]))
    outside = fast / (1.8 if is_solid else 1)
    peak = outside / 10 / max(rng.uniform(12, 16 if is_3d else 36), contrast * rng.uniform(4, 9))
    crossings = rng.uniform(0.6, 3) * (1 if is_3d else rng.choice([1, 1, 4]))
    time = {
        "step": rng.uniform(0.6, 0.75) * longest_step(order, fast, [10] * len(shape)),
        "duration": 3 / peak + crossings * 10 * min(shape.max(), 40) / outside,
        "source": {"ricker": peak},
        "margin": int(rng.choice([2, 2, 3, 3, 4] if is_3d else [1, 2, 2, 3, 3, 4, 6])),
    }
    config = {"h": 10, "box": box, "time": time, "stencil": {"order": order}}
    config |= {"n": int(rng.integers(4, 7 if is_3d else 10))}
    config |= {"equation": "light"} if is_light else {}
    config |= {"polarization": kind} if kind in ("te", "tm") else {}
    low, high = np.array([[x.start, x.stop - 2] for x in leapfrog.inside(config)]).T
    body, options = np.argwhere(is_body), {"thick": 2 * leapfrog.THICK[3]} if is_3d else {}
    nodes = [body[0], body[-1], body.mean(axis=0), *([] if is_3d else [body[0] - 2, low, high])]
    if not is_3d and rng.random() < 0.4:
        nodes = np.clip([body.mean(axis=0) + rng.integers(-12, 13, 2)], low, high).astype(int)
        receivers = np.linspace(*rng.integers(low, high + 1, (2, 2)), 8).astype(int)
        time |= {"sources": (10 * nodes).tolist(), "receivers": (10 * receivers).tolist()}
        options = {"receivers": receivers}
    nodes = dict.fromkeys(tuple(map(int, np.clip(x, low, high))) for x in nodes)
    is_vector = is_solid or kind == "maxwell"
    shots = [[*x, index % len(shape)] if is_vector else list(x) for index, x in enumerate(nodes)]
    return kind, config, shots, options
