"""A result file in words and in JSON, for `rkfd inspect`."""

from pathlib import Path

from rkfd.formats.hdf5 import opened
from rkfd.problems.kinds import DESCRIPTIONS, kind_of
from rkfd.problems.report import Report, Title, Tree, format_error, shell_quoted
from rkfd.results.result_file import read_file, status_of
from rkfd.results.sweep_result import Sweep
from rkfd.sweeps.report import sweep_documents

CONFIG_LINES = 30  # a long list of layers is left to the JSON


def describe_file(path: Path) -> tuple[Report, Tree]:
    """Return the report that `rkfd inspect` prints for a result file, and its JSON object."""
    content = read_file(path)
    with opened(path) as file:
        header = {
            "format_version": int(file.attrs["format_version"]),
            **{key: str(file.attrs[key]) for key in ("rkfd_version", "time_convention", "config")},
        }
    facts = {
        "written by": f"rkfd {header['rkfd_version']}, in format {header['format_version']}",
        "status": status_of(content),
    }
    if isinstance(content, Sweep):
        frequencies = content.frequencies
        title = f"a sweep of {len(frequencies):,} frequencies"
        facts["frequencies"] = f"{frequencies.min():.7g} to {frequencies.max():.7g}"
        sizes = [result.n for result in content.results if result]
        facts["n"] = f"{min(sizes, default=0)} to {max(sizes, default=0)}"
        facts["failed"] = str(len(content.failures))
        document = {"kind": "sweep", "status": status_of(content)}
        details: Tree = {"frequencies": frequencies.tolist(), "results": sweep_documents(content)}
    else:
        kind = kind_of(content)
        title = f"the result for {DESCRIPTIONS[kind.name]}"
        facts["n"] = str(content.n)
        if kind.sides(content):
            facts["n"] = ", ".join(f"{name} {side.n}" for name, side in content.sides.items())
        facts |= {name: format_error(error) for name, error in content.errors.items()}
        document, details = {"kind": kind.name}, kind.report.document(content)
    lines = str(header["config"]).splitlines()
    if len(lines) > CONFIG_LINES:
        lines = [*lines[:CONFIG_LINES], "... (--json has all of it)"]
    config = "\n".join(["Its config:", *(f"  {line}" for line in lines)])
    report: Report = [
        Title(f"{path} holds {title}."),
        facts,
        config,
        f"Next: rkfd grid {shell_quoted(path)}",
    ]
    return report, document | header | details
