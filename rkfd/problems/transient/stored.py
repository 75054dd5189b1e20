"""Store a time-domain result in an HDF5 group: its PMLs, its model and its source."""

import json
from itertools import count, takewhile
from typing import Any

import numpy as np

from rkfd.layered.survey import Places
from rkfd.media.medium import LIGHT_SPEED, Medium
from rkfd.physics.in_time.equation import WaveEquation
from rkfd.physics.in_time.wavelet import Wavelet
from rkfd.problems.box.stored import load_model_arrays, write_model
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
from rkfd.problems.transient.pose import equation_for
from rkfd.problems.transient.problem import Transient
from rkfd.problems.transient.result import COLUMNS, Coefficients, Layer, TransientResult
from rkfd.solvers.known import SOLVERS
from rkfd.solvers.solver import Solver
from rkfd.stencils import Stencil


def _survey_entries(problem: Transient) -> Entries:
    """Return the entries for the sources, receivers, widths and phases that the problem has."""
    entries: Entries = {"cells": json.dumps(problem.cells)} if problem.cells else {}
    for key, places in (("sources", problem.sources), ("receivers", problem.receivers)):
        entries |= {key: places.nodes, f"{key}_are_region": places.is_region} if places else {}
    for index, survey in enumerate(problem.other_surveys):
        for key, places in zip((f"sources_{index}", f"receivers_{index}"), survey, strict=True):
            entries |= {key: places.nodes, f"{key}_are_region": places.is_region}
    entries |= {"phases": np.array(problem.phases)} if problem.phases else {}
    entries |= {"readings": json.dumps(problem.readings)} if problem.readings else {}
    return entries | ({"directions": np.array(problem.directions)} if problem.directions else {})


def time_entries(problem: Transient) -> Entries:
    """Return the values to store in the file's `/time` group, by name."""
    source = problem.source
    return (
        _survey_entries(problem)
        | members(problem, "step duration has_kappa margin")
        | {
            "solver": problem.solver.name,
            "equation": problem.equation.name,
            "polarization": problem.equation.polarization,
            "steps": source.steps,
            "form": problem.stencil.form,
            "source": source.kind,
            "source_values": source.values,
            "speeds": np.array(problem.speeds or ()),
        }
    )


def _box_entries(problem: Transient) -> Entries:
    """Return the `/box` entries, with all those that a reader of format 3 needs for any box."""
    key, polarization = problem.medium.speed_key, problem.equation.polarization
    return members(problem.stencil, "order form") | {
        "shape": np.array(problem.shape),
        "spacing": np.array(problem.spacing),
        "walls": json.dumps(problem.walls),
        "kind": key,
        "scale": 1.0 if key == "velocity" else 1 / LIGHT_SPEED,
        "tm": polarization == "tm",
        "vector": polarization == "vector",
        "discrete": True,
    }


def write_transient(group: Any, result: TransientResult, written: Shared) -> None:
    """Write a result into an HDF5 group. `written` lets results share their large arrays."""
    write_outcome(group, result, written)
    group.attrs.update(kind="transient", widths=result.widths)
    if result.safe_duration is not None:
        group.attrs["safe_duration"] = result.safe_duration
    for name, layer in result.sides.items():
        side = group.create_group(f"sides/{name}")
        side.attrs["n"] = layer.n
        side.create_group("errors").attrs.update(layer.errors)
        for part in ("half", "node"):
            side.create_group(part).update(zip(COLUMNS, getattr(layer, part), strict=True))
    write_entries(group.create_group("box"), _box_entries(result.problem), written)
    write_model(group, result.problem.axes, result.problem.medium.arrays, written)
    if result.problem.medium.tables:
        group.create_group("materials").update(result.problem.medium.tables)
    write_entries(group.create_group("time"), time_entries(result.problem), written)


def load_transient(group: Any, name: str, loaded: Shared) -> TransientResult:
    """Read a result from an HDF5 group of the file `name`. `loaded` has the shared arrays."""
    time, box = read_entries(group["time"]), read_entries(group["box"])
    solver, medium = (
        SOLVERS[time["solver"]],
        Medium(
            tuple(box["shape"].tolist()),
            load_model_arrays(group, loaded),
            read_entries(group["materials"]) if "materials" in group else {},
        ),
    )
    problem = Transient(
        **read_posed(group, name),
        **{key: time[key] for key in ("step", "has_kappa", "margin")},
        solver=solver,
        equation=_equation(solver, medium, time, box),
        medium=medium,
        spacing=tuple(box["spacing"].tolist()),
        walls=json.loads(box["walls"]),
        stencil=Stencil(box.get("order", 2), time["form"]),
        source=Wavelet(time["source"], time["source_values"], time["steps"]),
        speeds=tuple(time["speeds"].tolist()) or None,
        sources=_places(time, "sources") if "sources" in time else None,
        receivers=_places(time, "receivers") if "receivers" in time else None,
        other_surveys=tuple(
            (_places(time, f"sources_{index}"), _places(time, f"receivers_{index}"))
            for index in takewhile(lambda index: f"sources_{index}" in time, count())
        ),
        directions=tuple(np.asarray(time.get("directions", ())).tolist()),
        readings=tuple(map(tuple, json.loads(time.get("readings", "[]")))),
        phases=tuple(np.asarray(time.get("phases", ())).tolist()),
        cells=json.loads(time.get("cells", "null")),
    )
    sides = {}
    for side in problem.open_sides:
        stored = group["sides"][side.name]
        half, node = (Coefficients(**read_entries(stored[part])) for part in ("half", "node"))
        sides[side.name] = Layer(half, node, read_entries(stored["errors"]))
    safe = float(group.attrs["safe_duration"]) if "safe_duration" in group.attrs else None
    return TransientResult(sides, problem=problem, safe_duration=safe, **read_outcome(group))


def _places(time: Entries, key: str) -> Places:
    return Places(time[key], time[f"{key}_are_region"])


def _equation(solver: Solver, medium: Medium, time: Entries, box: Entries) -> WaveEquation:
    """Return the stored problem's wave equation.

    The earliest files of format 3 do not name it, and may pair any solver with TM polarisation.
    """
    has_light = any(equation.polarization for equation in solver.equations)
    polarization = time.get("polarization", "tm" if box["tm"] and has_light else "")
    name = time.get("equation", "")
    return equation_for(solver, medium.keys, len(medium.shape), name, polarization)
