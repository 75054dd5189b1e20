"""A box in time as an HDF5 group: its layers, its model and its source."""

from dataclasses import replace
from typing import Any

import numpy as np

from rkfd.problems.box.stored import read_domain, write_domain
from rkfd.problems.report import members
from rkfd.problems.stored import (
    Entries,
    Shared,
    read_entries,
    read_outcome,
    read_posed,
    write_entries,
    write_outcome,
)
from rkfd.problems.transient.problem import Transient
from rkfd.problems.transient.result import COLUMNS, Coefficients, Layer, TransientResult
from rkfd.problems.transient.source import Source


def time_entries(problem: Transient) -> Entries:
    source = problem.source
    return members(problem, "step duration solver has_kappa margin") | {
        "steps": source.steps,
        "form": problem.stencil.form,
        "source": source.kind,
        "source_values": source.values,
        "speeds": np.array(problem.speeds or ()),
    }


def write_transient(group: Any, result: TransientResult, written: Shared) -> None:
    write_outcome(group, result, 3, written)
    group.attrs.update(kind="transient", widths=result.widths)
    for name, layer in result.sides.items():
        side = group.create_group(f"sides/{name}")
        side.attrs["n"] = layer.n
        side.create_group("errors").attrs.update(layer.errors)
        for part in ("half", "node"):
            side.create_group(part).update(zip(COLUMNS, getattr(layer, part), strict=True))
    write_domain(group, result.problem, written)
    write_entries(group.create_group("time"), time_entries(result.problem), written)


def load_transient(group: Any, name: str, loaded: Shared) -> TransientResult:
    time, domain = read_entries(group["time"]), read_domain(group, loaded)
    problem = Transient(
        **vars(replace(domain, stencil=replace(domain.stencil, form=time["form"]))),
        **read_posed(group, name),
        **{key: time[key] for key in ("step", "solver", "has_kappa", "margin")},
        source=Source(time["source"], time["source_values"], time["steps"]),
        speeds=tuple(time["speeds"].tolist()) or None,
    )
    sides = {}
    for side in problem.open_sides:
        stored = group["sides"][side.name]
        half, node = (Coefficients(**read_entries(stored[part])) for part in ("half", "node"))
        sides[side.name] = Layer(half, node, read_entries(stored["errors"]))
    return TransientResult(sides, problem=problem, **read_outcome(group))
