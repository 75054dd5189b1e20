"""Measure a Deepwave run's error at its own receivers, against a far better layer."""

from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from itertools import cycle
from typing import Any

import numpy as np

from rkfd.adapters.for_deepwave.reading import MODELS, Call, as_array, parameters_of
from rkfd.adapters.reference import reference_for
from rkfd.adapters.run import Run
from rkfd.adapters.seen import CannotFit, Seen
from rkfd.layered.survey import PRESSURE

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
    errors = [0.0]
    for found, exact in zip(*traces, strict=True):
        sizes = np.linalg.norm(exact, axis=1)
        errors += [*np.linalg.norm(found - exact, axis=1) / np.where(sizes > 0, sizes, np.inf)]
    return float(np.max(errors))


def _traces(call: Call, widths: list[int]) -> list[Any]:
    """Shots × all that is recorded in one unit, in double precision. Of a Born run, those of its
    background."""
    torch, propagator = import_module("torch"), getattr(import_module("deepwave"), call.family)
    known, count = parameters_of(call.family), len(call.shape)
    pads = np.add(call.widths, call.given["fd_pad"])[::2]
    inside = (slice(None), *map(slice, pads, pads + call.shape))
    models = [x.detach()[inside].double().squeeze(0) for x in call.prepared[0]]
    options = {
        key: call.options[key] for key in PASSED_ON.split() if key in call.options and key in known
    }
    if call.family == "elastic_vti" and count == 3:
        options["c66"] = models.pop(4)
    sources, receivers = call.channels

    def places(flat: Any) -> Any:
        nodes = torch.as_tensor(call.nodes(flat), device=flat.device)
        return nodes.masked_fill(nodes < 0, import_module("deepwave").IGNORE_LOCATION)

    for name, amplitudes, flat in zip(sources, call.prepared[1], call.prepared[3], strict=False):
        if amplitudes.numel():
            options[f"source_amplitudes{name}"] = amplitudes.detach().double().movedim(0, -1)
            options[f"source_locations{name}"] = places(flat)
    heard = {}
    directions = call.directions(receivers, call.prepared[4])
    for name, direction, flat in zip(cycle(receivers), directions, call.prepared[4]):
        if flat.numel():
            heard["_p" if name and direction == PRESSURE else name] = flat
    options |= {f"receiver_locations{x}": places(flat) for x, flat in heard.items()}
    options |= {"accuracy": call.order, "pml_width": widths, "pml_freq": float(call.prepared[13])}
    with torch.no_grad():
        out = propagator(
            *models[: len(MODELS[call.family])],
            call.spacing,
            call.prepared[6],
            max_vel=call.prepared[14],
            **options,
        )
    axes = [f"_{axis}" for axis in "zyx"[-count:]]
    names = ["_p", *axes, *["_sigma_v", "_sigma_h"] * (call.family == "acoustic_vti")]
    names = names if receivers[0] else receivers
    recorded: dict[str, list[Any]] = {}
    for name, traces in zip(names, tuple(out)[-len(names) :], strict=True):
        if name in heard:
            unit = "velocity" if name in axes else name
            recorded.setdefault(unit, []).append(as_array(traces).reshape(len(traces), -1))
    return [np.concatenate(parts, axis=1) for parts in recorded.values()]
