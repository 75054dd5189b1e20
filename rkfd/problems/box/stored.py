"""A box as an HDF5 group: its sides, and its model."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rkfd.exteriors.kinds import KINDS
from rkfd.media.model import Model, NodeValues
from rkfd.physics.domain import Below, Domain
from rkfd.problems.box.problem import Box
from rkfd.problems.box.result import BoxResult
from rkfd.problems.guide.stored import read_grid, write_grid
from rkfd.problems.stored import (
    Entries,
    Shared,
    read_entries,
    read_outcome,
    read_posed,
    write_entries,
    write_outcome,
)
from rkfd.stencils import Stencil


def box_entries(box: Domain) -> Entries:
    """Return what is stored of a box, apart from its model's arrays, as scalars and arrays."""
    model = box.model
    entries = {"shape": np.array(model.shape), "spacing": np.array(box.spacing), "kind": model.kind}
    entries |= {
        "scale": model.scale,
        "tm": model.tm,
        "discrete": box.discrete,
        "walls": json.dumps(box.walls),
        "vector": model.vector,
        "phases": json.dumps(box.phases),
        "order": box.stencil.order,
        "form": box.stencil.form,
    }
    below = box.below
    if below:
        entries |= {"k_inf": below.k_inf, "density": below.density, "exterior": below.exterior.NAME}
        entries |= below.exterior.entries(lambda: None)  # type: ignore[arg-type, return-value]
    return entries


def write_box(group: Any, result: BoxResult, written: Shared) -> None:
    """Write a box's result into an HDF5 group: each side's grid, the box and its model.

    `written` holds the large arrays that are in the file already, which are linked to.
    """
    box = result.problem
    write_outcome(group, result, written)
    group.attrs["kind"] = "box"
    group.attrs.update(
        unknowns=result.unknowns, k_inf=result.sides["bottom"].k_inf if box.below else 0j
    )
    for name, side in result.sides.items():
        write_grid(group.create_group(f"sides/{name}"), side, written)
    write_entries(group.create_group("box"), box_entries(box), written)
    write_model(group, box.axes, box.model.arrays, written)


def write_model(group: Any, axes: str, arrays: Mapping[str, NodeValues], written: Shared) -> None:
    """Write a model's arrays as the datasets `model/NAME` of an HDF5 group.

    `axes` is "zx" or "zyx", and each dataset's attribute `axes` gives its stored order. An array
    that is in `written` already is stored as a link.
    """
    for name, values in arrays.items():
        # As it lies in memory: transposing a large model would take longer than the rest.
        order, key = values.memory_order, f"model {id(values)}"
        group[f"model/{name}"] = written.get(key, values.array.transpose(order))
        written[key] = group[f"model/{name}"]
        written[key].attrs["axes"] = "".join(axes[axis] for axis in order)


def load_model_arrays(group: Any, loaded: Shared) -> dict[str, NodeValues]:
    """Read a model's arrays from an HDF5 group, by name, with their axes as z, (y,) x.

    `loaded` caches them by dataset, so that the frequencies of a sweep share one model.
    """
    arrays = {}
    for role, dataset in group["model"].items():
        if dataset not in loaded:
            order = np.argsort(["zyx".index(letter) for letter in dataset.attrs["axes"]])
            loaded[dataset] = NodeValues(np.asarray(dataset[()]).transpose(order))
        arrays[role] = loaded[dataset]
    return arrays


def _read_domain(group: Any, loaded: Shared) -> Domain:
    """Read a box's model, mesh, walls and layers below from its result's HDF5 group."""
    attrs, entries, arrays = (
        group.attrs,
        read_entries(group["box"]),
        load_model_arrays(group, loaded),
    )
    kind, shape, below = entries["kind"], tuple(entries["shape"].tolist()), None
    model = Model(
        shape,
        kind,
        entries["scale"],
        attrs["time_convention"],
        arrays,
        entries["tm"],
        entries.get("vector", False),
    )
    if "exterior" in entries:
        below = Below(
            KINDS[entries["exterior"]].from_entries(entries), entries["k_inf"], entries["density"]
        )
    spacing, walls = tuple(entries["spacing"].tolist()), json.loads(entries["walls"])
    stencil = Stencil(**{key: entries[key] for key in ("order", "form") if key in entries})
    phases = json.loads(entries.get("phases", "{}"))
    return Domain(model, spacing, walls, entries["discrete"], below, stencil, phases)


def load_box(group: Any, name: str, loaded: Shared) -> BoxResult:
    """Read a box's result, with its problem, from an HDF5 group of the file `name`.

    `loaded` caches the model's arrays, for the other frequencies of a sweep.
    """
    box = Box(**vars(_read_domain(group, loaded)), **read_posed(group, name))
    below = box.below
    sides = {
        side.name: read_grid(group["sides"][side.name], name, loaded) for side in box.open_sides
    }
    for key, side in sides.items():  # earlier releases did not store a side's density
        assert side.problem
        guide = replace(
            side.problem.guide, density=below.density if below and key == "bottom" else 1
        )
        sides[key] = replace(side, problem=replace(side.problem, guide=guide))
    return BoxResult(sides, problem=box, **read_outcome(group))


def all_entries(box: Box) -> Entries:
    """Return all that defines a box, for its fingerprint, with a hash for each model array."""
    arrays = sorted(box.model.arrays.items())
    return box_entries(box) | {f"model {key}": values.digest for key, values in arrays}
