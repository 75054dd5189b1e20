"""What `rkfd run` and `rkfd audit` say of the runs, in a few plain lines."""

import math
from collections.abc import Sequence

import numpy as np

from rkfd.adapters.run import Run
from rkfd.problems.report import decibels
from rkfd.solvers.known import SOLVERS


def summary(runs: Sequence[Run], is_audit: bool, tol: float | None) -> list[str]:
    """Runs of one solver with the same widths are told of together, by the worst of them."""
    if not runs:
        return ["rkfd saw no run of Deepwave, Devito, gprMax or Meep here, so it changed nothing."]
    groups: dict[tuple[object, ...], list[Run]] = {}
    for run in runs:
        groups.setdefault((run.solver, run.used, run.error is None, *run.widths), []).append(run)
    return [line for group in groups.values() for line in _told(group, is_audit, tol)]


def _told(runs: Sequence[Run], is_audit: bool, tol: float | None) -> list[str]:
    worst = max(runs, key=lambda run: run.error or 0)
    layer = "fitted layers" if worst.used == "fitted" else "its own layer"
    count = f"{len(runs):,} run{'s' * (len(runs) > 1)}"
    lines = [
        f"{SOLVERS[worst.solver].title}: {count} with {layer}, of {_cells(worst.widths, worst)}."
    ]
    if worst.error is None or worst.own_error is None:
        return lines
    field = f"field, up to t = {worst.duration:.4g}" if worst.duration else "recorded field"
    lines.append(f"  The echo is about {_size(worst.error)} of the {field}.")
    if measured := [run.measured for run in runs if run.measured is not None]:
        lines.append(f"  Measured against a reference run, it is {_size(max(measured))}.")
    if not is_audit:
        lines.append(f"  The layer that it would have had gives {_size(worst.own_error)}.")
    if is_audit or (tol and worst.cells_needed != worst.widths):
        aim = f"meet tol = {tol:g}" if tol else "do as well"
        needed = worst.cells_needed
        lines.append(
            f"  Fitted layers would {aim} with {_cells(needed, worst)}."
            if needed
            else f"  No fitted layers were found that {aim}."
        )
        if thickness := worst.thickness_needed:
            lines.append(
                f"  That is mp.PML({max(thickness):.6g}). Shrink the cell by what it saves."
            )
    return lines


def _size(error: float) -> str:
    return f"{error:.1e} ({decibels(error) or 0:.0f} dB)"


def _cells(widths: Sequence[int], run: Run) -> str:
    sides = (
        "top, bottom, " * (len(widths) > 2) + "front, back, " * (len(widths) > 4) + "left, right"
    )
    said = (
        f"{widths[0]} cell{'s' * (widths[0] != 1)}"
        if len(set(widths)) == 1
        else f"{', '.join(map(str, widths))} cells ({sides})"
    )
    if not run.shape:
        return said
    shape = run.shape[-len(widths) // 2 :]
    share = 1 - math.prod(shape) / np.prod(np.reshape(widths, (-1, 2)).sum(axis=1) + shape)
    return f"{said}, {share:.0%} of the mesh"
