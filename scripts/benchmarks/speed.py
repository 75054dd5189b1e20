"""Speed, as ratios to a baseline measured in the same run."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse
import yaml
from reference import CONFIGS, DATA, seismic, transverse_matrix

import rkfd
from benchmarks.measure import FLOOR, command, config_file, fastest, processes, report
from rkfd.rational.arnoldi import INFINITY
from rkfd.rational.operators import DiagonalOperator
from rkfd.rational.rkfit import project, relocate
from rkfd.threads import single_thread

T2 = CONFIGS / "seismic_T2.yaml"


def tuned_path() -> None:
    problem = rkfd.load_config(T2, n=20)
    points = problem.eigenvalues()
    values, operator = problem.dtn(points)[:, None], DiagonalOperator(points / 2000 + 0j)

    def uncompressed() -> None:
        poles = np.full(19, INFINITY)
        for _ in range(10):
            poles = relocate(project(operator, values.__mul__, np.ones(len(points)), poles))

    def on_one_thread() -> None:
        with single_thread():
            uncompressed()

    # A batch of fits lasts about as long as the baseline, so a busy machine slows both alike.
    batch, repeats = 30, 12
    problems = [rkfd.load_config(T2, n=20) for _ in range(batch * repeats)]  # no spectrum yet

    def fits() -> None:
        for _ in range(batch):
            rkfd.fit(problems.pop())

    *baselines, tuned = fastest(uncompressed, on_one_thread, fits, repeats=repeats)
    baseline, tuned = min(baselines), tuned / batch
    detail = f"{baseline * 1e3:.0f} ms against {tuned * 1e3:.1f} ms"
    report(
        "seismic_T2, n = 20: speed-up over uncompressed RKFIT",
        baseline / tuned,
        least=30,
        detail=detail,
    )
    (seconds,) = fastest(lambda: rkfd.fit(T2, n=20, objective="worst-mode"), repeats=repeats)
    report("seismic_T2, n = 20, worst-mode: ms", 1e3 * seconds)


def commands() -> None:
    with tempfile.TemporaryDirectory() as folder:
        large = config_file(folder, million_modes())
        floor, fit, study, million = processes(
            FLOOR,
            command("fit", T2, "-n", 20),
            command("convergence", T2, "--nmax", 25),
            command("fit", large),
        )
    report("import floor, seconds", floor.seconds)
    report("fit seismic_T2 -n 20, in floors", fit.seconds / floor.seconds, most=1.5)
    report("convergence --nmax 25, in floors", study.seconds / floor.seconds, most=3)
    report("fit with 1000 x 1000 modes, in floors", million.seconds / floor.seconds, most=2.5)
    report("fit with 1000 x 1000 modes, MB", million.megabytes, most=400)


def million_modes() -> dict[str, object]:
    return seismic(2000, N=[1000, 1000], h=1e-3, n=20, objective="l2")


_FUNCTION = """
import numpy as np, rkfd
from scipy.special import kve
def dtn(points):
    root = np.sqrt(points + 0j)
    return root * kve(1, 500 * root) / kve(0, 500 * root)
rkfd.save(rkfd.fit({"N": [1000, 1000], "h": 1, "k_inf": 0.2, "dtn": dtn}), "out.h5")
"""


def exteriors() -> None:
    square = {"N": [1000, 1000]}
    sizes = dict.fromkeys(("seabed", "gold_film"), square)
    sizes |= dict.fromkeys(("rigid_wall", "endless_stack"), square | {"h": 1e-3})
    sizes |= {"circle": {"N": 10**6}, "sphere": {"operator": {"orders": 10**6}}}
    with tempfile.TemporaryDirectory() as folder:
        jobs = [
            command(
                "fit",
                config_file(folder, yaml.safe_load((CONFIGS / f"{name}.yaml").read_text()) | keys),
            )
            for name, keys in sizes.items()
        ]
        floor, *runs = processes(FLOOR, *jobs, ["-c", _FUNCTION], repeats=2)
    for name, run in zip([*sizes, "the user's function"], runs, strict=True):
        detail = f"{run.json['n']} points" if run.output else ""
        report(
            f"a million modes, {name}: floors", run.seconds / floor.seconds, most=5, detail=detail
        )
        report(f"a million modes, {name}: MB", run.megabytes, most=500)


def well_logs() -> None:
    if not (DATA / "F03-02.las").exists():
        print("Skipped: set RKFD_DATA to a folder that holds the public well log F03-02.las.")
        return
    profile = {"file": str(DATA / "F03-02.las"), "top": 400, "bottom": 2000, "density": "none"}
    for frequency, h, size, points, floors in ((20, 2.5, 2000, 40, 5), (50, 1, 5000, 100, 60)):
        with tempfile.TemporaryDirectory() as folder:
            config = {"N": size, "h": h, "frequency": frequency, "profile": profile}
            floor, fit = processes(FLOOR, command("fit", config_file(folder, config)), repeats=3)
        detail = f"worst_mode {fit.json['errors']['worst_mode']:.1e}"
        report(f"F03-02.las at {frequency} Hz: points", fit.json["n"], most=points, detail=detail)
        report(f"F03-02.las at {frequency} Hz: floors", fit.seconds / floor.seconds, most=floors)


_EIGSH = """
import sys, time, scipy.sparse, scipy.sparse.linalg
matrix = scipy.sparse.load_npz(sys.argv[1]).tocsc()
started = time.perf_counter()
scipy.sparse.linalg.eigsh(matrix, int(sys.argv[2]), sigma=-1.0, return_eigenvectors=False)
print(time.perf_counter() - started)
"""


def sparse_operator() -> None:
    with tempfile.TemporaryDirectory() as folder:
        matrix = Path(folder) / "matrix.npz"
        scipy.sparse.save_npz(matrix, transverse_matrix([500, 500], 1 / 500, 0))
        config = seismic(125, operator={"matrix": str(matrix)}, h=1 / 500, k_inf=15)
        (fit,) = processes(command("fit", config_file(folder, config)), repeats=1)
        low = fit.json["route"].split()[2]
        (eigsh,) = processes(["-c", _EIGSH, str(matrix), low], repeats=1)
    detail = f"{fit.seconds:.1f} s against {eigsh.json:.1f} s for {low} modes"
    report("250,000 unknowns: points for 1e-6", fit.json["n"], most=20)
    report(
        "250,000 unknowns: whole command over one eigsh",
        fit.seconds / eigsh.json,
        most=3,
        detail=detail,
    )
    report("250,000 unknowns: MB", fit.megabytes, most=4000)


def sweep() -> None:
    for count in (200, 450):
        arguments = "sweep", CONFIGS / "crust.yaml", "--frequencies", f"1:3:{count}", "--jobs"
        one, two = processes(command(*arguments, 1), command(*arguments, 2), repeats=1)
        detail = f"{one.seconds:.1f} s against {two.seconds:.1f} s"
        what = f"{count} frequencies: speed-up of two workers"
        report(what, one.seconds / two.seconds, least=1.6, detail=detail, known=1.5)


def exterior_field() -> None:
    boundary = np.random.default_rng(0).standard_normal(10**6)
    layers = seismic(1000, N=[1000, 1000], h=1e-3)
    seabed = rkfd.load_config(CONFIGS / "seabed.yaml", N=[1000, 1000], h=0.25).config
    for name, config, x, known in (
        ("layers", layers, np.linspace(0, 2.5, 10), 0),
        ("layers, all near the cut", layers, np.linspace(0.001, 0.01, 10), 5),
        ("an elastic sea bed", yaml.safe_load(seabed), np.linspace(0, 30, 10), 5),
    ):
        field = partial(rkfd.fit(config).exterior_field, boundary, x)
        fitting, summing = fastest(partial(rkfd.fit, config), field, repeats=3)
        what, detail = f"exterior_field over the fit: {name}", f"{summing:.2f} s"
        report(what, summing / fitting, most=1, detail=detail, known=known)
