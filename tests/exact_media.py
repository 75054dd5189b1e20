"""Random exteriors of each kind, and their f in multiple precision by textbook formulas."""

import mpmath as mp
import numpy as np
import reference

import rkfd

KINDS = ["elastic", "optics", "wall", "periodic", "circle", "sphere", "function"]
LOSS = mp.mpf(10) ** -40  # the limiting absorption principle picks every root


def wave_number(config, material, speed="velocity", q="q"):
    if "index" in material:
        return 2 * mp.pi * mp.mpmathify(material["index"]) / config["wavelength"]
    k = 2 * mp.pi * config["frequency"] / material[speed]
    return k * (1 - mp.mpf(0.5) * 1j / material[q]) if q in material else k


def density(config, material):
    return (
        mp.mpmathify(material["index"]) ** 2
        if config.get("polarization") == "tm"
        else material.get("density", 1)
    )


def scalar_dtn(config, t):
    """Flat layers by transfer matrices for (u, −u′/ρ); node by node in the discrete scheme."""
    h = config["h"] if config.get("scheme", "discrete") == "discrete" else 0
    layers, end = config["layers"], config["halfspace"]

    def square(material):
        return t + 1j * LOSS - wave_number(config, material) ** 2

    def inwards(stack, behind, state):
        for layer in reversed(stack):
            rho, p2 = density(config, layer), square(layer)
            for _ in range(layer["points"] if h else 0):
                u = state[0] + h * (rho + behind) / 2 * state[1]
                state, behind = (u, state[1] + h * p2 / rho * u), rho
            if not h:
                p = mp.sqrt(p2)
                c, s = (
                    mp.cosh(p * layer["points"] * config["h"]),
                    mp.sinh(p * layer["points"] * config["h"]),
                )
                state = (
                    c * state[0] + rho * s / p * state[1],
                    p * s / rho * state[0] + c * state[1],
                )
        return state

    if isinstance(end, str):
        behind, state = density(config, layers[-1]), (1, 0) if end == "rigid" else (0, 1)
    elif "periodic" in end:
        behind = density(config, end["periodic"][0])
        (a, c), (b, d) = (inwards(end["periodic"], behind, unit) for unit in ((1, 0), (0, 1)))
        root = mp.sqrt((a - d) ** 2 / 4 + b * c)
        state = (b, max((a + d) / 2 + root, (a + d) / 2 - root, key=abs) - a)
    else:
        behind, p2 = density(config, end), square(end)
        state = (1, (mp.sqrt(p2) * mp.sqrt(1 + h * h * p2 / 4) + h * p2 / 2) / behind)
    u, flux = inwards(layers, behind, state)
    return density(config, layers[0]) * flux / u - h / 2 * square(layers[0])


def elastic_dtn(config, t):
    """Plane-wave potentials in each medium, and all interface conditions in one linear system."""
    k, end = mp.sqrt(t + LOSS), config["halfspace"]
    media = config["layers"] + ([] if isinstance(end, str) else [end])
    waves = []  # (medium, decay downwards, u_x/i, u_z, σ_xz/i, σ_zz), with ω = 1
    for j, medium in enumerate(media):
        rho, solid = medium["density"], "shear_velocity" in medium
        ks2 = wave_number(config, medium, "shear_velocity", "shear_q") ** 2 if solid else 0
        mu = rho / ks2 if solid else 0
        for sign in (1, -1) if "thickness" in medium else (1,):
            p = sign * mp.sqrt(k * k + 1j * LOSS - wave_number(config, medium) ** 2)
            waves.append((j, p, k, -p, -2 * mu * k * p, 2 * mu * k * k - rho))
            if solid:
                s = sign * mp.sqrt(k * k + 1j * LOSS - ks2)
                waves.append((j, s, s, -k, -mu * (k * k + s * s), 2 * mu * k * s))

    def row(j, part, lower):
        d = media[j].get("thickness", 0)
        return np.array(
            [
                w[2 + part] * mp.exp(-w[1] * (d * lower - d * (mp.re(w[1]) < 0)))
                if w[0] == j
                else 0
                for w in waves
            ]
        )

    rows = [row(0, 3, False)]
    for j in range(len(media) - 1):
        solids = sum("shear_velocity" in m for m in media[j : j + 2])
        rows += [
            row(j, part, True) - row(j + 1, part, False)
            for part in ((1, 3), (1, 2, 3), (0, 1, 2, 3))[solids]
        ]
    if isinstance(end, str):
        parts = (1, 0) if end == "rigid" else (3, 2)
        rows += [
            row(len(media) - 1, part, True) for part in parts[: 1 + ("shear_velocity" in media[-1])]
        ]
    amplitudes = mp.lu_solve(
        mp.matrix([list(r) for r in rows]), mp.matrix([1] + [0] * (len(rows) - 1))
    )
    return media[0]["density"] * mp.fdot(row(0, 1, False), amplitudes)


def curved_dtn(config, t):
    ((shape, radius),), end, layers = (
        config["geometry"].items(),
        config["halfspace"],
        config["layers"],
    )
    half = mp.mpf(shape == "sphere") / 2
    order = mp.sqrt(radius**2 * mp.mpmathify(t) + half**2)

    def wave(function, material, r):  # (u, u′/ρ), without the factor r^−half that both share
        z = wave_number(config, material) * r
        value = function(order, z)
        return value, ((order - half) * value - z * function(order + 1, z)) / r / density(
            config, material
        )

    r = radius + mp.fsum(layer["thickness"] for layer in layers)
    state = (
        ((1, 0) if end == "rigid" else (0, 1)) if isinstance(end, str) else wave(mp.hankel2, end, r)
    )
    for layer in reversed(layers):
        (j, dj), (y, dy) = wave(mp.besselj, layer, r), wave(mp.hankel2, layer, r)
        a, b, r = state[0] * dy - state[1] * y, j * state[1] - dj * state[0], r - layer["thickness"]
        state = [
            a * x + b * z
            for x, z in zip(wave(mp.besselj, layer, r), wave(mp.hankel2, layer, r), strict=True)
        ]
    return -density(config, (layers or [end])[0]) * state[1] / state[0]


def far_range(points, radius):
    """The axisymmetric closure, by SciPy's scaled Bessel functions."""
    from scipy.special import kve

    root = np.sqrt(points + 0j)
    return root * kve(1, root * radius) / kve(0, root * radius)


def random_medium(kind, seed):
    """In turn: ordinary, thick, thin, and at a very low frequency. Every second four are lossless."""
    random = np.random.default_rng([KINDS.index(kind), seed])
    scale, frequency = (1, 6, 1e-3, 1)[seed % 4], (1, 1, 1, 1e-4)[seed % 4] * random.uniform(0.5, 2)
    lossy, h = seed % 8 < 4, 0.05 * min(scale, 1)

    def material(solid=False):
        found = {"velocity": random.uniform(0.7, 3), "density": random.uniform(0.5, 3)}
        if solid:
            found["shear_velocity"] = found["velocity"] * random.uniform(0.1, 0.7)
        if kind == "optics":
            metal = random.uniform(0.05, 0.5) * lossy - 1j * random.uniform(1, 5)
            return {"index": metal if random.random() < 0.35 else random.uniform(1, 3.5)}
        return found | (
            {key: random.uniform(20, 500) for key in ("q", "shear_q")[: 1 + solid]} if lossy else {}
        )

    def layers(fewest, most, solids=0.0):
        sizes = random.integers(1, 12, random.integers(fewest, most + 1)) * max(scale, 1)
        key, unit = ("points", 1) if kind in ("optics", "wall", "periodic") else ("thickness", h)
        return [
            {key: size * unit, **material(j > 0 and random.random() < solids)}
            for j, size in enumerate(sizes.tolist())
        ]

    wall = str(random.choice(["rigid", "free"]))
    config = {
        "N": int(random.integers(20, 60)),
        "h_transverse": 0.06,
        "frequency": frequency,
        "tol": 10 ** random.uniform(-8, -4),
    }
    if kind == "elastic":
        return config | {
            "layers": layers(2, 4, 0.7),
            "halfspace": wall if seed % 5 == 4 else material(seed % 5 < 3),
            "scheme": "continuous",
        }
    if kind in ("circle", "sphere"):
        config = {key: config[key] for key in ("frequency", "tol")} | {
            "geometry": {kind: random.uniform(0.3, 2)}
        }
        # The mesh must have π points in the shortest wave, whose speed is at least 0.7.
        needed = 2 * np.pi**2 * config["geometry"][kind] * frequency / 0.7
        across = (
            {"N": max(40, int(needed) + 1)}
            if kind == "circle" and seed % 3
            else {"operator": {"orders": int(random.integers(10, 50))}}
        )
        return (
            config
            | across
            | {
                "layers": layers(seed % 5 == 4, 2),
                "halfspace": wall if seed % 5 == 4 else material(),
            }
        )
    if kind == "function":
        radius = scale * random.uniform(1, 9)
        return config | {
            "halfspace": {k: v for k, v in material().items() if k != "density"},
            "dtn": lambda points: far_range(points, radius),
            "radius": radius,
        }
    config |= {
        "h": h,
        "scheme": str(random.choice(["discrete", "continuous"])),
        "layers": layers(1, 3),
    }
    if kind == "optics":
        config |= {
            "wavelength": 2 / config.pop("frequency"),
            "polarization": ("tm", "te")[seed % 5 == 0],
        }
    return config | {
        "halfspace": {"wall": wall, "periodic": {"periodic": layers(2, 3)}}.get(kind) or material()
    }


def exact_eigenvalues(config):
    if "geometry" not in config:
        return [
            (2 * mp.sin(mp.pi * j / 2 / config["N"]) / config["h_transverse"]) ** 2
            for j in range(config["N"])
        ]
    ((shape, radius),) = config["geometry"].items()
    if "N" in config:
        return [
            (config["N"] / mp.pi / radius * mp.sin(mp.pi * j / config["N"])) ** 2
            for j in range(config["N"] // 2 + 1)
        ]
    return [
        mp.mpf(j * (j + (shape == "sphere"))) / radius**2
        for j in range(config["operator"]["orders"] + 1)
    ]


def judged(kind, seed):
    """The result, and its true worst_mode."""
    config = random_medium(kind, seed)
    radius = config.pop("radius", None)
    result = rkfd.fit(config)
    with mp.workdps(40 if kind in ("circle", "sphere", "function") else 110):
        ts, shift = exact_eigenvalues(config), mp.mpmathify(result.k_inf) ** 2
        if kind == "function":
            roots = [mp.sqrt(t - shift) for t in ts]
            with mp.workdps(20):  # nothing cancels from here on, and besselk is slow
                exact = [p * mp.besselk(1, p * radius) / mp.besselk(0, p * radius) for p in roots]
        else:
            function = (
                elastic_dtn
                if kind == "elastic"
                else curved_dtn
                if "geometry" in config
                else scalar_dtn
            )
            exact = [function(config, t) for t in ts]
        points = np.array([complex(t - shift) for t in ts])
    return result, reference.errors(result.grid, points, np.array(exact, complex))["worst_mode"]
