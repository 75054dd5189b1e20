"""A box as an HDF5 group: its sides, and its model."""

import json
from typing import Any

import numpy as np

from rkfd.box.model import Below, Box, Model, NodeValues
from rkfd.exteriors.kinds import KINDS
from rkfd.results.box_result import BoxResult
from rkfd.results.grid_group import (
    read_entries,
    read_errors,
    read_grid,
    read_settings,
    settings_entries,
    write_entries,
    write_grid,
    write_header,
)
from rkfd.results.guide_group import Entries


def node_values(model: Model) -> dict[str, NodeValues]:
    named = {model.kind: model.values, "density": model.density, "q": model.q}
    return {name: values for name, values in named.items() if values}


def box_entries(box: Box) -> Entries:
    """All but the model's arrays."""
    model = box.model
    entries = {"shape": np.array(model.shape), "spacing": np.array(box.spacing), "kind": model.kind}
    entries |= {
        "scale": model.scale,
        "tm": model.tm,
        "discrete": box.discrete,
        "walls": json.dumps(box.walls),
    }
    if below := box.below:
        entries |= {"k_inf": below.k_inf, "density": below.density, "exterior": below.exterior.NAME}
        entries |= below.exterior.entries(lambda: None)  # type: ignore[arg-type, return-value]
    return entries


def write_box(group: Any, result: BoxResult, written: dict[str, Any]) -> None:
    box = result.problem
    write_header(group, result.status, box)
    group.attrs.update(
        n=result.n,
        unknowns=result.unknowns,
        seconds=result.seconds,
        notes=json.dumps(result.notes),
        warnings=json.dumps(result.warnings),
        k_inf=result.sides["bottom"].k_inf if box.below else 0j,
    )
    group.create_group("errors").attrs.update(result.errors)
    for name, side in result.sides.items():
        write_grid(group.create_group(f"sides/{name}"), side, written)
    write_entries(group.create_group("box"), box_entries(box), written)
    write_entries(group.create_group("settings"), settings_entries(box.settings), written)
    for name, values in node_values(box.model).items():
        # As it lies in memory: transposing a large model would take longer than the rest.
        order, key = values.memory_order, f"model {id(values)}"
        group[f"model/{name}"] = written.get(key, values.array.transpose(order))
        written[key] = group[f"model/{name}"]
        written[key].attrs["axes"] = "".join(box.axes[axis] for axis in order)


def read_box(group: Any, name: str, loaded: dict[Any, NodeValues]) -> BoxResult:
    """`loaded` lets the frequencies of a sweep share one model."""
    attrs, entries, arrays = group.attrs, read_entries(group["box"]), {}
    for role, dataset in group["model"].items():
        if dataset not in loaded:
            order = np.argsort(["zyx".index(letter) for letter in dataset.attrs["axes"]])
            loaded[dataset] = NodeValues(np.asarray(dataset[()]).transpose(order))
        arrays[role] = loaded[dataset]
    kind, shape, below = entries["kind"], tuple(entries["shape"].tolist()), None
    model = Model(
        shape,
        kind,
        entries["scale"],
        attrs["time_convention"],
        arrays[kind],
        arrays.get("density"),
        arrays.get("q"),
        entries["tm"],
    )
    if "exterior" in entries:
        below = Below(
            KINDS[entries["exterior"]].from_entries(entries), entries["k_inf"], entries["density"]
        )
    spacing, walls = tuple(entries["spacing"].tolist()), json.loads(entries["walls"])
    box = Box(
        model,
        spacing,
        walls,
        entries["discrete"],
        below,
        read_settings(group["settings"]),
        attrs["config"],
        name,
    )
    return BoxResult(
        {side.name: read_grid(group["sides"][side.name], name) for side in box.open_sides},
        read_errors(group),
        attrs["status"],
        box,
        float(attrs["seconds"]),
        tuple(json.loads(attrs["notes"])),
        tuple(json.loads(attrs["warnings"])),
    )
