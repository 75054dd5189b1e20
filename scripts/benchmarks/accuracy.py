"""Accuracy at full size. The tests run quick subsets of the same checks."""

import contextlib
import tempfile

import direct
import exact_media as media
import gradients as graded
import numpy as np
import reference
from reference import CONFIGS

import rkfd
from benchmarks.measure import report

TOOLBOX_POINTS = {
    "two_layer": (8, 9),
    "laplacian_1d": (8, 10),
    "laplacian_2d": (10, 13),
    "seismic_T0.25": (11, 14),
    "seismic_T0.5": (12, 14),
    "seismic_T1": (17, 21),
    "seismic_T2": (23, 25),
}


def toolbox() -> None:
    for method, most in (("rkfit", 1.25), ("plain-rkfit", 2)):
        keys = {"training": "mean", "method": method}
        ratios = [
            rkfd.fit(CONFIGS / f"{case}.yaml", n=n, **keys).errors["l2"] / l2
            for case, n, l2 in reference.toolbox_rows()
        ]
        what = f"{method}: l2 over RKToolbox's, the largest of {len(ratios)}"
        detail = f"geometric mean {np.exp(np.mean(np.log(ratios))):.2f}"
        report(what, max(ratios), most=most, detail=detail)


def points() -> None:
    for case, (target, theirs) in TOOLBOX_POINTS.items():
        result = rkfd.fit(CONFIGS / f"{case}.yaml", tol=1e-5, objective="worst-mode")
        report(
            f"{case}: points for worst_mode 1e-5",
            result.n,
            most=target,
            detail=f"RKToolbox {theirs}",
        )
    for case, target in (("crust", 23), ("bragg_mirror", 17)):
        report(f"{case}: points for 1e-6", rkfd.fit(CONFIGS / f"{case}.yaml").n, most=target)


def stacks() -> None:
    shares, gaps = [], []
    for seed in range(200):
        config = reference.random_stack(seed)
        result = rkfd.fit(config)
        true = reference.true_errors(result, config)
        shares.append(true["worst_mode"] / config["tol"])
        gaps += [abs(result.errors[k] - true[k]) / max(0.05 * true[k], 1e-11) for k in true]
    report("200 random stacks: largest true error over tol", max(shares), most=1)
    report("200 random stacks: reported - true, over 5 % (or 1e-11)", max(gaps), most=1)


def intervals() -> None:
    ends = [[-225, -1], [1, 1.8e5]]
    fresh, operator = reference.fresh_points(ends, 200_000), {"intervals": ends}
    cases = {
        f"T = {thickness}": (reference.seismic(nodes, operator=operator, tol=1e-5), target)
        for thickness, nodes, target in ((0.25, 38, 16), (0.5, 75, 14), (1, 150, 22), (2, 300, 38))
    }
    trap = [{"points": 40, "c": 400}, {"points": 100, "c": -400}]
    cases["behind a barrier"] = (
        {"operator": operator, "h": 1 / 150, "layers": trap, "tol": 1e-5},
        None,
    )
    for name, (config, target) in cases.items():
        result = rkfd.fit(config)
        exact = reference.dtn(fresh, config["h"], reference.node_offsets(config))
        error = reference.chordal_error(result.grid, fresh, exact, -225, config["h"])
        report(f"intervals, {name}: points", result.n, most=target)
        detail = f"reported {result.errors['worst_mode']:.3g}"
        report(f"intervals, {name}: error on 200,000 fresh points", error, most=1e-5, detail=detail)


def direct_solves() -> None:
    cases = [direct.judged(seed) for seed in range(320)]
    passed = [(error, bound) for result, error, bound in cases if result.status == "ok"]
    wrong = sum(error > 1.02 * bound + 1e-8 for error, bound in passed)
    share = max(error / (bound + 1e-8) for error, bound in passed)
    detail = f"{len(passed)} are ok; the largest true error is {share:.3f} of its bound"
    report(
        f"{len(cases)} random problems: wrong grids with status ok", wrong, most=0, detail=detail
    )


def exteriors() -> None:
    for kind in media.KINDS:
        cases = [media.judged(kind, seed) for seed in range(50)]
        share = max(true / (result.errors["worst_mode"] + 1e-12) for result, true in cases)
        detail = f"{sum(result.status == 'ok' for result, _ in cases)} meet tol"
        report(f"50 random media, {kind}: true over reported", share, most=1.01, detail=detail)


def proofs() -> None:
    def share(name: str, configs: list[dict[str, object]], least: float | None = None) -> None:
        results = [result for result in map(rkfd.fit, configs) if result.status == "ok"]
        gaps = np.array([result.n - result.fewest_possible for result in results])
        detail = f"{np.sum(gaps == 0)} of {len(gaps)}; at most {gaps.max()} point(s) left open"
        report(f"proved shortest, {name}: %", 100 * np.mean(gaps == 0), least=least, detail=detail)

    tols = 10 ** np.random.default_rng(0).uniform(-9, -3, 400)
    stacks = [reference.random_stack(1000 + i) | {"tol": tol} for i, tol in enumerate(tols)]
    # Absorbing walls make the modes oblique. `tol` must then hold for every vector, which may take
    # more points than the proof, which is about single modes, can show to be needed.
    share("random stacks", [x for x in stacks if x["boundary"] != "absorbing"], 97)
    share("those with absorbing walls", [x for x in stacks if x["boundary"] == "absorbing"])
    operator = {"operator": {"intervals": [[-225, -1], [1, 1.8e5]]}}
    share(
        "intervals",
        [
            operator | {k: c[k] for k in ("h", "layers")} | {"tol": c["tol"] ** 0.7}
            for c in stacks[:50]
        ],
    )
    for kind in media.KINDS:
        configs = [media.random_medium(kind, seed) for seed in range(50)]
        share(kind, [{k: v for k, v in config.items() if k != "radius"} for config in configs])
    if (log := reference.DATA / "F03-02.las").exists():
        profile = {"file": str(log), "top": 400, "bottom": 2000, "density": "none"}
        for frequency, h, size in ((20, 2.5, 2000), (50, 1, 5000)):
            share(
                f"F/3-2 at {frequency} Hz",
                [{"N": size, "h": h, "frequency": frequency, "profile": profile}],
            )


def gradients() -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        cases = [graded.judged(seed) for seed in range(30)]
    detail = f"{sum(result.status == 'ok' for result, _ in cases)} ok; the longest fit took "
    detail += f"{max(result.seconds for result, _ in cases):.2f} s"
    report(
        "30 gradients: true error over tol", max(ratio for _, ratio in cases), most=1, detail=detail
    )
