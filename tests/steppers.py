"""The scheme of the manual's page on time, written from its words, and models to run it on."""

import itertools
import math
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np

WEIGHTS = {
    2: [1],
    4: [9 / 8, -1 / 24],
    6: [75 / 64, -25 / 384, 3 / 640],
    8: [1225 / 1024, -245 / 3072, 49 / 5120, -5 / 7168],
}
SIDES = {
    2: ["top", "bottom", "left", "right"],
    3: ["top", "bottom", "front", "back", "left", "right"],
}


def ricker(peak, step, count):
    square = (np.pi * peak * (np.arange(count) * step - 1.5 / peak)) ** 2
    return (1 - 2 * square) * np.exp(-square)


def longest_step(order, fastest, spacing):
    return 1 / (fastest * np.abs(WEIGHTS[order]).sum() * np.linalg.norm(1 / np.array(spacing)))


def _at(axis, index):
    return (*[slice(None)] * axis, index)


def _difference(field, axis, weights, forwards, ends):
    """Half node i follows node i. `ends` holds each end's sign for the mirror, or 0."""
    reach, count = len(weights), field.shape[axis]
    padded = np.pad(field, [(reach * (a == axis),) * 2 for a in range(field.ndim)])
    for sign, mirror in ends:
        for k in range(1, reach + 1) if sign else ():
            ghost = -k if mirror < 1 else count - 1 + k
            padded[_at(axis, reach + ghost)] = (
                sign * padded[_at(axis, reach + round(2 * mirror) - ghost)]
            )
    total = 0
    for k, weight in enumerate(weights, 1):
        ahead, behind = reach + k - (not forwards), reach - k + forwards
        total = total + weight * (
            padded[_at(axis, slice(ahead, ahead + count))]
            - padded[_at(axis, slice(behind, behind + count))]
        )
    return total


def fields(config, wavelet, node, layers=None, dtype=np.float64):
    """The pressure on the model after each step. With no `layers`, the domain is too large to echo.

    `layers` is the JSON export. The top may be a wall.
    """
    box, step = config["box"], config["time"]["step"]
    velocity = np.asarray(box["velocity"], float)
    axes, weights = range(velocity.ndim), WEIGHTS[config.get("stencil", {}).get("order", 2)]
    spacing, wall = np.broadcast_to(config["h"], velocity.ndim).tolist(), box.get("top", "open")
    far = [math.ceil(velocity.max() * step * len(wavelet) / h / 2) + 10 for h in spacing]
    pads = np.reshape(layers["widths"] if layers else np.repeat(far, 2), (-1, 2))
    pads[0, 0] = {"open": pads[0, 0], "dirichlet": 1, "neumann": 0}[wall]
    density = np.pad(np.broadcast_to(box.get("density", 1.0), velocity.shape), pads, "edge")
    modulus = (step * density * np.pad(velocity, pads, "edge") ** 2).astype(dtype)
    buoyancy, mirrors, stretch = [], [], {}
    for a in axes:
        after = np.take(
            density, np.minimum(np.arange(density.shape[a]) + 1, density.shape[a] - 1), a
        )
        buoyancy.append((2 * step / (density + after)).astype(dtype))
        buoyancy[a][_at(a, -1)] = 0
        top = {"dirichlet": [(-1, 0), (1, -0.5)], "neumann": [(1, -0.5), (-1, -1)]}.get(wall)
        mirrors.append([[end] for end in top] if top and a == 0 else [[], []])
        for part in ("half", "node") if layers else ():
            given = layers["axes"]["zyx"[a] if velocity.ndim == 3 else "zx"[a]][part]
            extra = (density.shape[a] - len(given["a"]), 0)
            columns = [
                np.pad(given[key], extra, constant_values=key == "kappa")
                for key in ("a", "b", "kappa")
            ]
            shape = [-1 if other == a else 1 for other in axes]
            stretch[a, part] = [
                *(x.astype(dtype).reshape(shape) for x in columns),
                np.zeros(density.shape, dtype),
            ]

    def derivative(field, axis, part):
        forwards = part == "half"
        d = _difference(field, axis, weights, forwards, mirrors[axis][not forwards]) / spacing[axis]
        if not layers:
            return d
        a, b, kappa, memory = stretch[axis, part]
        memory[:] = b * memory + a * d
        return d / kappa + memory

    pressure, flow = np.zeros(density.shape, dtype), np.zeros((len(axes), *density.shape), dtype)
    source = tuple(np.add(node, pads[:, 0]))
    model = tuple(
        slice(first, first + n) for first, n in zip(pads[:, 0], velocity.shape, strict=True)
    )
    for value in wavelet:
        for a in axes:
            flow[a] -= buoyancy[a] * derivative(pressure, a, "half")
        pressure -= modulus * sum(derivative(flow[a], a, "node") for a in axes)
        pressure[source] += modulus[source] * value
        yield pressure[model].copy()


def inside(config):
    box, margin = config["box"], config["time"].get("margin", 2)
    shape = np.shape(box["velocity"])
    return tuple(
        slice(margin * (a > 0 or "top" not in box), n - margin) for a, n in enumerate(shape)
    )


def wavelet_of(config, durations=1):
    time = config["time"]
    return ricker(
        time["source"]["ricker"],
        time["step"],
        durations * math.ceil(time["duration"] / time["step"] - 1e-9),
    )


def true_errors(config, node, *layers):
    """Of each export, as the manual defines the error."""
    wavelet, where = wavelet_of(config), inside(config)
    squares = np.zeros(1 + len(layers))
    for exact, *own in zip(
        *(fields(config, wavelet, node, x) for x in (None, *layers)), strict=True
    ):
        squares += [np.sum(x[where] ** 2) for x in (exact, *(field - exact for field in own))]
    return np.sqrt(squares[1:] / squares[0])


def exported(result):
    from rkfd.results.exports import grid_document

    return grid_document(result)


def random_model(seed):
    """Layered, rough, slender, with a channel, or 3-D. Also two corners, and its slowest node."""
    from scipy.ndimage import gaussian_filter

    rng = np.random.default_rng(seed)
    kind, order = (
        ("layered", "rough", "slender", "channel", "cube")[seed % 5],
        (2, 4, 6, 8)[seed % 4],
    )
    shape = {
        "slender": (12, 130)[:: rng.choice([1, -1])],
        "channel": (30, 110),
        "cube": (14, 16, 18),
    }.get(kind) or tuple(rng.integers(30, 70, 2))
    if kind == "rough" or (kind == "cube" and seed % 2):
        noise = gaussian_filter(
            rng.standard_normal((2, *shape)), (0, *[rng.uniform(1, 5)] * len(shape))
        )
        velocity, density = (
            low + (high - low) * (x - x.min()) / np.ptp(x)
            for x, low, high in zip(noise, (1500, 1000), (3800, 2600), strict=True)
        )
    else:
        layer = np.sort(rng.integers(0, 4, shape[0])).reshape(
            -1, *[1] * (len(shape) - 1)
        ) + np.zeros(shape, int)
        velocity, density = rng.uniform(1500, 4000, 4)[layer], rng.uniform(1000, 2600, 4)[layer]
        if kind == "channel":
            velocity[:], density[:] = 2800, 2000
            velocity[-rng.integers(7, 12) : -rng.integers(1, 4)] = 1600
    box = {"velocity": velocity, "density": density}
    if wall := rng.choice(["", "", "dirichlet", "dirichlet", "neumann"]):
        box["top"] = str(wall)
    h = [10.0] * (len(shape) - 1) + [float(rng.choice([10, 10, 14]))]
    peak = velocity.min() / max(h) / rng.uniform(12, 14 if kind == "cube" else 30)
    crossing = np.multiply(shape, h).max() / velocity.mean()
    time = {
        "step": rng.uniform(0.5, 0.9) * longest_step(order, velocity.max(), h),
        "duration": 3 / peak + rng.uniform(0.8, 1 if kind == "cube" else 2) * crossing,
        "source": {"ricker": peak},
        "margin": int(rng.choice([0, 1, 2, 2, 2, 3])),
        "kappa": bool(rng.integers(3)),
    }
    config = {"h": h, "box": box, "time": time, "stencil": {"order": order}}
    where = inside(config)
    last = [part.stop - 1 for part in where]
    slowest = np.subtract(
        last, np.unravel_index(np.argmin(np.flip(velocity[where])), velocity[where].shape)
    )
    return config, [[part.start for part in where], last, slowest.tolist()]


def compiled(folder, real="double"):
    client, program = (
        Path(__file__).parents[1] / "scripts/clients/leapfrog.c",
        Path(folder).resolve() / real,
    )
    subprocess.run(
        [
            "cc",
            "-O3",
            "-ffast-math",
            "-march=native",
            f"-DREAL={real}",
            client,
            "-o",
            program,
            "-lm",
        ],
        check=True,
    )
    return program


def client_fields(program, config, node, table=None, durations=1, every=1):
    """Steps × the nodes inside the margin, from the C client. With no `table`, nothing echoes."""
    box, step, wavelet = config["box"], config["time"]["step"], wavelet_of(config, durations)
    velocity = np.asarray(box["velocity"], float)
    spacing = np.broadcast_to(config["h"], velocity.ndim)
    pads = np.repeat(
        [
            0 if table else math.ceil(velocity.max() * step * len(wavelet) / h / 2) + 10
            for h in spacing
        ],
        2,
    ).reshape(-1, 2)
    pads[0, 0] *= "top" not in box
    model = [
        np.pad(np.broadcast_to(x, velocity.shape), pads, "edge")
        for x in (velocity, box.get("density", 1.0))
    ]
    triples = [
        np.insert(x, 1, fill) if len(x) == 2 else x
        for x, fill in ((model[0].shape, 1), (spacing, 1), (np.add(node, pads[:, 0]), 0))
    ]
    words = [
        table or os.devnull,
        config.get("stencil", {}).get("order", 2),
        box.get("top", "open"),
        every,
        step,
        *itertools.chain(*triples),
    ]
    where = tuple(
        slice(a + part.start, a + part.stop)
        for a, part in zip(pads[:, 0], inside(config), strict=True)
    )
    dtype = np.dtype("f4" if program.name == "float" else "f8")
    with tempfile.TemporaryFile() as given:
        given.write(np.concatenate([*map(np.ravel, model), wavelet]).astype(float).tobytes())
        given.seek(0)
        with subprocess.Popen(
            [program, *map(str, words)], stdin=given, stdout=subprocess.PIPE
        ) as run:
            frames = iter(lambda: run.stdout.read(model[0].size * dtype.itemsize), b"")
            return np.array(
                [
                    np.frombuffer(x, dtype).reshape(model[0].shape)[where].astype(float)
                    for x in frames
                ]
            )
