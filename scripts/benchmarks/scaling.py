"""What ten times the input costs, for whole commands."""

import tempfile
from pathlib import Path

import numpy as np
from reference import CONFIGS, seismic

from benchmarks.measure import Run, command, config_file, processes, report

_FORMATS = {
    "las": ("~V\n~C\nDEPT.M :\nVP.M/S :\n~A", "%.4f %.2f", ""),
    "env": ("'t'\n10\n1\n'CVW'\n0 0 1000", "%.4f %.2f /", "'R' 0"),
    "mod": ("MODEL.01\nH(KM) VP VS RHO", "%.8f %.4f 1 2", "0 4 1 2"),
    "txt": ("", "%.4f %.2f", ""),
}


def tenfold() -> None:
    with tempfile.TemporaryDirectory() as folder:

        def fit(config: dict[str, object]) -> list[str]:
            return command("fit", config_file(folder, config))

        def modes(side: int) -> list[str]:
            return fit(seismic(side // 2, N=[side, side], h=1 / side))

        def nodes(count: int) -> list[str]:
            path = Path(folder) / f"c{count}.txt"
            np.savetxt(path, -200 + 100 * np.sin(np.linspace(0, 9, count)))
            return fit(
                {"N": 100, "h_transverse": 0.01, "h": 1 / count, "k_inf": 15, "c": str(path)}
            )

        def rows(count: int) -> list[str]:
            path, depth = Path(folder) / f"p{count}.csv", np.linspace(0, 1000, count)
            table = np.column_stack([depth, 2000 + depth + 100 * np.sin(depth)])
            np.savetxt(path, table, "%.4f", ",", header="depth,velocity", comments="")
            return fit({"N": 300, "h": 5, "frequency": 10, "profile": {"file": str(path)}})

        def log(kind: str, count: int) -> list[str]:
            path, depth = Path(folder) / f"p{count}.{kind}", np.linspace(0, 1000, count)
            header, row, footer = _FORMATS[kind]
            speed = 2000 + depth + 100 * np.sin(depth)
            table = [np.full(count, 1 / count), speed / 1e3] if kind == "mod" else [depth, speed]
            np.savetxt(path, np.transpose(table), row, header=header, footer=footer, comments="")
            profile = {"file": str(path), "unit": "m"} | (
                {"depth_unit": "m"} if kind == "txt" else {}
            )
            return command(
                "inspect",
                config_file(folder, {"N": 300, "h": 5, "frequency": 10, "profile": profile}),
            )

        def frequencies(count: int) -> list[str]:
            return command(
                "sweep", CONFIGS / "crust.yaml", "--frequencies", f"0.5:1:{count}", "--jobs", 1
            )

        largest = _compare("modes, to 5000 x 5000", modes(1581), modes(5000))
        report("5000 x 5000 modes: MB", largest.megabytes, most=2000)
        _compare("layer nodes, to a million", nodes(100_000), nodes(1_000_000))
        _compare("profile rows, to a million", rows(100_000), rows(1_000_000))
        for kind in _FORMATS:
            _compare(f"rows of a .{kind} file, to 500,000", log(kind, 50_000), log(kind, 500_000))
        _compare("frequencies, to 200", frequencies(20), frequencies(200))


def _compare(what: str, small: list[str], large: list[str]) -> Run:
    first, second = processes(small, large, repeats=2)
    report(
        f"10 x {what}: time",
        second.seconds / first.seconds,
        most=12,
        detail=f"{second.seconds:.1f} s",
    )
    report(
        f"10 x {what}: memory",
        second.megabytes / first.megabytes,
        most=12,
        detail=f"{second.megabytes:.0f} MB",
    )
    return second
