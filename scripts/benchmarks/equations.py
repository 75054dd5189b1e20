"""Wide stencils, solids and Maxwell's equations, against assemblies that share no code."""

import tempfile
from pathlib import Path

import numpy as np
import vector_boxes as truth
from scipy.ndimage import gaussian_filter
from scipy.optimize import minimize

import rkfd
from benchmarks.measure import FLOOR, command, config_file, processes, report
from benchmarks.open_box import ABSENT, MARMOUSI, marmousi_array

SOURCES = [(0, 0, 0), (1, 5, 20), (0, 18, 39)]


def _judged(name: str, result: rkfd.BoxResult, error: float, points: int) -> None:
    tol = result.problem.settings.tol
    report(f"{name}: error", error, most=tol, detail=result.status)
    report("  points", result.n, most=points)


def wide() -> None:
    if not MARMOUSI.exists():
        return print(ABSENT)
    for order in (4, 8):
        for form in ("staggered", "central"):
            box = {"velocity": marmousi_array("vp"), "top": "dirichlet"}
            box |= {"density": marmousi_array("rho")} if form == "staggered" else {}
            config = {
                "h": 20,
                "frequency": 10,
                "box": box,
                "stencil": {"order": order, "form": form},
            }
            report(f"Marmousi-II, order {order}, {form}: points", rkfd.fit(config).n, most=18)
            thinned = {key: x[::3, ::3] if np.ndim(x) else x for key, x in box.items()}
            config |= {"h": 60, "frequency": 10 / 3, "box": thinned | {"q": 50}}
            result, nodes = rkfd.fit(config), [(0, 0), (2, 80), (57, 166), (57, 60)]
            exact = truth.wide(config, truth.drawn_out(0, 80, 0.7, 12), nodes)
            error = truth.worst(result.solve(np.multiply(nodes, 60)), exact)
            _judged("  every third node", result, error, 18)
    return None


def elastic() -> None:
    far = truth.drawn_out(20, 120, 0.8, 400)
    for name, config, count, points in (
        ("half-space", truth.half_space(50), 4000, 16),
        ("soft layer", truth.soft_layer(), 16000, 18),
        ("plate", truth.plate(), 5000, 10),
    ):
        result, exact = rkfd.fit(config), truth.along_x(truth.elastic, config, far, SOURCES, count)
        _judged(name, result, truth.worst(truth.own_fields(result, SOURCES), exact), points)
    pml = truth.elastic(truth.plate(), truth.drawn_out(0, 70, 0.8, 10), SOURCES)
    report("  a PML of 70 cells", truth.worst(pml, exact))
    result = rkfd.fit(truth.plate(None))
    error = truth.worst(truth.own_fields(result, SOURCES), truth.lossless_plate(SOURCES))
    _judged("plate without loss, as a limit", result, error, 10)
    coarse, fine = map(truth.lamb_error, (40, 80))
    report("Lamb's problem: order in h", np.log2(coarse / fine), least=1.8, detail=f"{fine:.1e}")


def elastic_marmousi() -> None:
    if not MARMOUSI.exists():
        return print(ABSENT)
    keys = {"velocity": "vp", "shear_velocity": "vs", "density": "rho"}
    box = {key: marmousi_array(name)[::3, ::3] for key, name in keys.items()}
    config = {"h": 60, "frequency": 1.5, "box": box | {"top": "free", "q": 60, "shear_q": 60}}
    result, sources = rkfd.fit(config), [(0, 1, 0), (0, 10, 80), (1, 57, 165), (0, 30, 166)]
    exact = truth.elastic(config, truth.drawn_out(90, 90, 0.7, 40), sources)
    _judged("elastic Marmousi", result, truth.worst(truth.own_fields(result, sources), exact), 20)

    def pml(x: np.ndarray) -> float:
        def added(side: str, h: float) -> tuple[np.ndarray, np.ndarray]:
            places = np.arange(2 * result.n) / (2 * result.n - 1)
            lengths = h * (1 + (np.exp(x[0]) - 1j * np.exp(x[1])) * places ** abs(x[2]))
            return lengths[1::2], lengths[::2] / (1 + (places[::2] == 0))

        return np.log(truth.worst(truth.elastic(config, added, sources), exact))

    simplex = np.array([2, 3, 3]) + np.vstack([np.zeros(3), 0.7 * np.eye(3)])
    best = minimize(
        pml, simplex[0], method="Nelder-Mead", options={"maxfev": 40, "initial_simplex": simplex}
    )
    return report("  a tuned PML of that size", np.exp(best.fun))


def _particle_truth(config: dict, sources: list, size: int = 200) -> np.ndarray:
    """From the mesh's own Green's function, on a period so long that loss damps it."""
    h, box = config["h"], config["box"]
    shape, permittivity = box["permittivity"].shape, box["permittivity"]
    square = (2 * np.pi / config["wavelength"] * (1 - 0.5j / box["q"]) * h) ** 2
    k2, d = (
        square * permittivity.flat[0],
        np.ix_(*[np.exp(2j * np.pi * np.fft.fftfreq(size)) - 1] * 3),
    )
    scalar = 1 / (sum(np.abs(x) ** 2 for x in d) - k2)
    edges = [np.argwhere(np.ones(np.subtract(shape, np.eye(3, dtype=int)[c]))) for c in range(3)]

    def block(a: int, b: int) -> np.ndarray:
        values = np.fft.ifftn(scalar * ((a == b) - d[a] * d[b].conj() / k2))
        return values[tuple(np.moveaxis(edges[a][:, None] - edges[b], -1, 0))]

    green = np.block([[block(a, b) for b in range(3)] for a in range(3)])
    means = [
        (permittivity[tuple(x.T)] + permittivity[tuple((x + np.eye(3, dtype=int)[c]).T)]) / 2
        for c, x in enumerate(edges)
    ]
    labels = [(c, *node) for c in range(3) for node in edges[c].tolist()]
    system = np.eye(len(green)) - green * (square * np.concatenate(means) - k2)
    return np.linalg.solve(system, green[:, [labels.index(x) for x in sources]]).T / h


def maxwell() -> None:
    config, sources = truth.particle(8), [(0, 0, 0, 0), (1, 3, 0, 4), (2, 7, 4, 3)]
    config["box"]["q"] = 1.5
    result = rkfd.fit(config)
    error = truth.worst(truth.own_fields(result, sources), _particle_truth(config, sources))
    _judged("a metal particle", result, error, 14)
    config = truth.strip((8, 12, 6))
    config["box"] = {"permittivity": config["box"]["permittivity"][:, 6:], "front": "pec", "q": 10}
    result, sources = rkfd.fit(config), [(1, 3, 0, 0), (0, 0, 5, 5), (2, 7, 2, 2)]
    exact = truth.along_x(truth.maxwell, config, truth.drawn_out(0, 36, 0.8, 30), sources, 600)
    _judged("a silicon strip", result, truth.worst(truth.own_fields(result, sources), exact), 14)
    report("  points for the whole strip, without loss", rkfd.fit(truth.strip()).n, most=14)
    for name, ground, least in (("a conductor", None, 1.8), ("a dielectric", 4, None)):
        coarse, fine = (truth.dipole_error(count, ground) for count in (8, 16))
        report(
            f"a dipole over {name}: order in h",
            np.log2(coarse / fine),
            least=least,
            detail=f"{fine:.1e}",
        )


def _random(equation: str, rng: np.random.Generator) -> tuple[rkfd.BoxResult, float]:
    def rough(shape: tuple, low: float, high: float) -> np.ndarray:
        x = gaussian_filter(rng.standard_normal(shape), rng.uniform(0.7, 4))
        return low + (high - low) * np.round(3 * (x - x.min()) / np.ptp(x)) / 3

    def walls(names: str, *kinds: str) -> dict:
        return {name: str(rng.choice(kinds)) for name in names.split()}

    keys = {"tol": float(rng.choice([1e-4, 1e-5])), "verify": bool(rng.integers(2))}
    if equation == "maxwell":
        box = {"permittivity": rough((5, 5, 1), 1, 12) + np.zeros(4), "q": 3}
        box |= walls("top front", "pec", "pmc") | walls("back", "open", "pec")
        config = {
            "h": 0.08,
            "wavelength": rng.uniform(1.2, 1.7),
            "polarization": "vector",
            "box": box,
        }
        result, sources = rkfd.fit(config, tol=1e-4), [(0, 0, 0, 0), (1, 4, 3, 3), (2, 2, 4, 1)]
        exact = truth.along_x(truth.maxwell, config, truth.drawn_out(0, 24, 0.7, 15), sources, 110)
        return result, truth.worst(truth.own_fields(result, sources), exact)
    shape = tuple(rng.integers(10, 30, 2))
    box = {
        "velocity": rough(shape, 1.7, 4),
        "density": rough(shape, 1, 2.5),
        "q": rng.uniform(4, 12),
    }
    config = {"h": 1, "frequency": rng.uniform(0.06, 0.12), "box": box}
    if equation == "wide":
        config["stencil"] = {
            "order": int(rng.choice([4, 6, 8])),
            "form": str(rng.choice(["staggered", "central"])),
        }
        box |= walls("top left", "open", "dirichlet", "neumann") | (
            {"density": 1} if "central" in config["stencil"].values() else {}
        )
        config["frequency"] *= 2
        result, nodes = rkfd.fit(config | keys), [(0, 0), (shape[0] - 1, shape[1] - 1), (5, 5)]
        return result, truth.worst(
            result.solve(nodes), truth.wide(config, truth.drawn_out(0, 50, 0.7, 10), nodes)
        )
    box |= {"shear_velocity": box["velocity"] / rough(shape, 1.6, 2.6), "shear_q": box["q"]}
    box["shear_velocity"][: rng.choice([0, 0, 4])] = 0
    box |= walls("top left", "open", "free", "rigid")
    result, sources = (
        rkfd.fit(config | keys),
        [(0, 0, 0), (1, shape[0] - 1, shape[1] - 2), (0, 5, shape[1] - 1)],
    )
    exact = truth.elastic(config, truth.drawn_out(40, 50, 0.6, 20), sources)
    return result, truth.worst(truth.own_fields(result, sources), exact)


def random_models() -> None:
    for equation in ("wide", "elastic", "maxwell"):
        found = [_random(equation, np.random.default_rng(seed)) for seed in range(20)]
        shares = [error / x.problem.settings.tol for x, error in found if x.status == "ok"]
        detail = f"{len(shares)} ok; median {np.median(shares):.2f}"
        report(f"20 random models, {equation}: error over tol", max(shares), most=1, detail=detail)


def speed() -> None:
    with tempfile.TemporaryDirectory() as folder:
        config = truth.strip((100, 100, 100), 0.02)
        np.save(model := Path(folder) / "strip.npy", config["box"]["permittivity"])
        cases = {
            "a Maxwell box of 100³": (config | {"box": {"permittivity": {"file": str(model)}}}, 60)
        }
        if MARMOUSI.exists():
            keys = {"velocity": ".vp", "shear_velocity": ".vs", "density": ".rho"}
            box = {
                key: {"file": str(MARMOUSI.with_suffix(x)), "shape": [500, 174], "axes": "xz"}
                for key, x in keys.items()
            }
            cases["elastic Marmousi-II"] = (
                {"h": 20, "frequency": 4.5, "box": box | {"top": "free"}},
                20,
            )
        for name, (config, most) in cases.items():
            floor, fit = processes(
                FLOOR, command("fit", config_file(folder, config), "--no-verify"), repeats=2
            )
            report(
                f"fit {name}: floors",
                fit.seconds / floor.seconds,
                most=most,
                detail=f"{fit.json['n']} points",
            )
            report("  MB", fit.megabytes, most=2000)
