"""Take a live simulation's steps again, after its PML has been exchanged."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

from rkfd.adapters.for_meep.history import Change, History

DFT_LISTS = "E", "H", "D", "B", "F", "diag", "offdiag1", "offdiag2", "chunks"  # in Meep's monitors


def take_steps_again(
    sim: Any, history: History, sources: Sequence[Any], added: Sequence[Change]
) -> None:
    """Zero the field, and step it to the present again with the run's initial sources.

    Afterwards the simulation gets its present `sources` back, and also those that were `added`
    directly to its fields. The monitors keep the data that they had.
    """
    meep, fields = import_module("meep"), sim.fields
    monitors = [x.swigobj for x in sim.dft_objects if x.swigobj is not None]
    chunks = [getattr(x, name) for x in monitors for name in DFT_LISTS if hasattr(x, name)]
    transforms = [sim.get_dft_data(x) for x in chunks]
    is_changed, given = len(history.changes) > 1, sim.sources
    k_point, first_k_point = sim.k_point, history.cell.sim.k_point
    if is_changed:
        sim.change_k_point(first_k_point)
        sim.change_sources(history.changes[0].arguments[0])
    fields.zero_fields()
    fields.t = history.start
    while fields.t < history.end:
        type(fields).step(fields)
    if is_changed:
        sim.change_k_point(k_point)
        sim.change_sources(sources)
        sim.sources = given
        for change in added:
            getattr(fields, change.method)(*change.arguments)
    for chunk, values in zip(chunks, transforms, strict=True):
        meep._load_dft_data(chunk, values)
