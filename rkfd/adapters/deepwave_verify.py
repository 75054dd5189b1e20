"""Measure a Deepwave run's error at its own receivers, against a far better layer."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from rkfd.adapters.deepwave_run import MODELS, Call, as_array
from rkfd.adapters.reference import reference_for
from rkfd.adapters.run import CannotFit, Run, Seen

PASSED_ON = "boundary courant_number mpml_fraction surface_method q_freq q_n_mechanisms q_band"


def measured(call: Call, reading: Seen, run: Run, under: Callable[[Run], Any]) -> float:
    """`under` is a block in which the propagator has that run's layers."""
    if call.wavefields:
        raise CannotFit("the run starts from given wavefields")
    if not any(x.numel() for x in call.prepared[4]):
        raise CannotFit("the run has no receivers")
    reference = reference_for(reading.problem, run)
    widths = [
        new or old
        for new, old in zip(reference.widths[-len(run.widths) :], run.widths, strict=True)
    ]
    traces = []
    for layers in (run, replace(run, used="fitted", result=reference, widths=widths)):
        with under(layers):
            traces.append(_traces(call, layers.widths))
    found, exact = traces
    sizes = np.linalg.norm(exact, axis=1)
    return float(np.max(np.linalg.norm(found - exact, axis=1) / np.where(sizes > 0, sizes, np.inf)))


def _traces(call: Call, widths: list[int]) -> Any:
    """Shots × all that is recorded, in double precision. Of a Born run, those of its background."""
    torch, propagator = import_module("torch"), getattr(import_module("deepwave"), call.family)
    known, count = inspect.signature(propagator).parameters, len(call.shape)
    pads = np.add(call.widths, call.given["fd_pad"])[::2]
    inside = (slice(None), *map(slice, pads, pads + call.shape))
    models = [x.detach()[inside].double().squeeze(0) for x in call.prepared[0]]
    options = {
        key: call.options[key] for key in PASSED_ON.split() if key in call.options and key in known
    }
    if call.family == "elastic_vti" and count == 3:
        options["c66"] = models.pop(4)
    sources, receivers = _channels(call.family, count, known)

    def places(flat: Any) -> Any:
        nodes = torch.as_tensor(call.nodes(flat), device=flat.device)
        return nodes.masked_fill(nodes < 0, import_module("deepwave").IGNORE_LOCATION)

    for name, amplitudes, flat in zip(sources, call.prepared[1], call.prepared[3], strict=False):
        if amplitudes.numel():
            options[f"source_amplitudes{name}"] = amplitudes.detach().double().movedim(0, -1)
            options[f"source_locations{name}"] = places(flat)
    for index, flat in enumerate(call.prepared[4]):
        if flat.numel():
            options[f"receiver_locations{receivers[index % len(receivers)]}"] = places(flat)
    options |= {"accuracy": call.order, "pml_width": widths, "pml_freq": float(call.prepared[13])}
    with torch.no_grad():
        out = propagator(
            *models[: len(MODELS[call.family])],
            call.spacing,
            call.prepared[6],
            max_vel=call.prepared[14],
            **options,
        )
    recorded = [as_array(x) for x in tuple(out)[-len(receivers) :] if x is not None and x.numel()]
    # Each kind of receiver has its own unit, so the first stands for the rest.
    return np.concatenate(
        [x.reshape(len(x), -1) for x in recorded if _alike(x, recorded[0])], axis=1
    )


def _alike(first: Any, second: Any) -> bool:
    sizes = [float(np.abs(x).max()) for x in (first, second)]
    return min(sizes) >= 1e-3 * max(sizes) or first is second


def _channels(family: str, count: int, known: Any) -> tuple[list[str], list[str]]:
    """The ends of the names of the sources' and the receivers' arguments, in Deepwave's order."""
    axes = [f"_{axis}" for axis in "zyx"[-count:]]
    if family == "scalar":
        return [""], [""]
    if family == "acoustic_vti":
        return ([*axes, "_sigma_h", "_sigma_v"],) * 2
    rate = next(
        x for x in ("_volume_rate", "_pressure_rate", "_p") if f"source_amplitudes{x}" in known
    )
    if family in ("acoustic", "viscoacoustic"):
        return [rate, *axes], ["_p", *axes]
    return [*axes, rate], [*axes, "_p"]
