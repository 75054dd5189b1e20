"""Copy a few shots of a Deepwave call as a propagator's arguments, so that they can be repeated."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

import numpy as np

from rkfd.adapters.for_deepwave.call import Call
from rkfd.adapters.for_deepwave.tensors import unwrapped
from rkfd.adapters.reading import CannotFit
from rkfd.adapters.signals import spread_indices
from rkfd.layered.survey import PRESSURE

# A repeat gets these arguments of the user's call unchanged.
PASSED_ON = "boundary courant_number mpml_fraction surface_method q_freq q_n_mechanisms q_band"
MOST_SHOTS = 4  # at most this many shots of a batch are repeated
# About this many receivers sample the field of a run that has only a callback.
LATTICE_RECEIVERS = 1000


@dataclass(frozen=True, eq=False)
class SampledShots:
    """A few shots of a run from its start, as tensors that the script cannot change.

    Attributes
    ----------
    options : mapping
        The propagator's arguments, apart from the following and from those of its PML.
    models, wavefields : mappings
        By the argument's name. Initial wavefields have the model's shape or include the PML.
    sources : mapping
        By channel, such as "_z": the nodes, and each segment's first step and amplitudes.
    receivers : mapping
        By the argument's name: the nodes.
    """

    options: Mapping[str, Any]
    models: Mapping[str, Any]
    wavefields: Mapping[str, Any]
    sources: Mapping[str, tuple[Any, tuple[tuple[int, Any], ...]]]
    receivers: Mapping[str, Any]
    steps: int


def propagator_named(name: str) -> Any:
    """Return a propagator from its module, because a script may have wrapped `deepwave.<name>`."""
    return getattr(import_module(f"deepwave.{name}"), name)


def _parameters(call: Call) -> Mapping[str, Any]:
    return inspect.signature(propagator_named(call.name)).parameters


def _receiver_prefixes(call: Call) -> list[str]:
    """Return the prefixes of the names of the receiver arguments, in the order of the outputs.

    A Born run has two, for the background and for the scattered field. Any other run has only "".
    """
    if call.name == call.family:
        return [""]
    return ["bg_", "sc_" if any(name.startswith("sc_") for name in _parameters(call)) else ""]


def output_names(call: Call) -> dict[str, str]:
    """Map each receiver argument's name to the quantity that it records, in output order."""
    quantities = {"": "receiver amplitudes"}
    if call.family != "scalar":
        quantities = {"_p": "pressure"} | {
            f"_{axis}": "velocity" for axis in "zyx"[-len(call.shape) :]
        }
    if call.family == "acoustic_vti":
        quantities |= {"_sigma_v": "vertical stress", "_sigma_h": "horizontal stress"}
    prefixes = _receiver_prefixes(call)
    parts = [""] if len(prefixes) == 1 else ["background ", "scattered "]
    return {
        f"{prefix}receiver_locations{channel}": part + quantity
        for prefix, part in zip(prefixes, parts, strict=True)
        for channel, quantity in quantities.items()
    }


def _sampled_shots(call: Call, tensor: Any) -> Any:
    """Return a copy of a tensor (shots × …) with only the shots that are repeated.

    A tensor of length 1, such as a model that all shots share, keeps that length.
    """
    shots = spread_indices(call.shots, MOST_SHOTS).tolist() if len(tensor) > 1 else [0]
    return unwrapped(tensor)[shots]


def _locations(call: Call, flat: Any) -> Any:
    """Convert flat locations to a propagator's argument: repeated shots × points × axes."""
    nodes = import_module("torch").as_tensor(
        call.nodes(_sampled_shots(call, flat)), device=flat.device
    )
    return nodes.masked_fill(nodes < 0, import_module("deepwave").IGNORE_LOCATION)


def shots_of(call: Call) -> SampledShots:
    """Copy the arguments that repeat a few shots of a call, without any initial wavefields."""
    parameters = _parameters(call)
    options = {
        x: call.options[x] for x in PASSED_ON.split() if x in call.options and x in parameters
    }
    options |= {"grid_spacing": call.spacing, "dt": call.prepared.dt, "accuracy": call.order}
    if "check_output_finite" in parameters:
        options["check_output_finite"] = False
    pads = np.add(call.widths, call.given["fd_pad"])[::2]
    inside = (slice(None), *map(slice, pads, pads + call.shape))
    names = call.given.get("model_names") or parameters
    models = {
        name: _sampled_shots(call, model[inside]).squeeze(0)
        for name, model in zip(names, call.prepared.models, strict=False)
    }
    sources = {
        channel: (_locations(call, flat), ((0, _sampled_shots(call, amplitudes.movedim(0, -1))),))
        for channel, amplitudes, flat in zip(
            call.channels[0],
            call.prepared.source_amplitudes,
            call.prepared.source_locations,
            strict=False,
        )
        if amplitudes.numel()
    }
    return SampledShots(options, models, {}, sources, _receivers(call), call.steps)


def _receivers(call: Call) -> dict[str, Any]:
    """Return the receiver locations of the repeated shots, by the name of each argument.

    A run that has a forward callback and no receivers gets a lattice of them over the model.
    """
    channels, prefixes, receivers = call.channels[1], _receiver_prefixes(call), {}
    directions = call.directions(channels, call.prepared.receiver_locations)
    for index, flat in enumerate(call.prepared.receiver_locations):
        prefix, channel = prefixes[index // len(channels)], channels[index % len(channels)]
        channel = "_p" if channel and directions[index] == PRESSURE else channel
        if flat.numel():
            receivers[f"{prefix}receiver_locations{channel}"] = _locations(call, flat)
    if not receivers and call.options.get("forward_callback"):
        torch, per_axis = import_module("torch"), round(LATTICE_RECEIVERS ** (1 / len(call.shape)))
        # A staggered field has no node at the model's far edge.
        ticks = np.meshgrid(*(spread_indices(n - 1, per_axis) for n in call.shape), indexing="ij")
        nodes = torch.as_tensor(np.stack(ticks, -1).reshape(1, -1, len(call.shape)))
        nodes = nodes.repeat(min(call.shots, MOST_SHOTS), 1, 1)
        receivers[next(iter(output_names(call)))] = nodes.to(call.prepared.models[0].device)
    return receivers


def initial_wavefields(call: Call) -> dict[str, Any]:
    """Return the repeated shots' non-zero initial wavefields, by the name of each argument."""
    names = {id(call.options[name]): name for name in _parameters(call) if name in call.options}
    fields = [field for field in call.wavefields if unwrapped(field).any()]
    if not all(id(field) in names for field in fields):
        raise CannotFit("the run starts from the state of a PML that rkfd has not seen")
    return {
        name: _sampled_shots(call, call.options[name])
        for name in _parameters(call)
        if any(call.options.get(name) is field for field in fields)
    }


def joined_segments(first: SampledShots, following: SampledShots) -> SampledShots:
    """Join two consecutive segments into one run, or raise `CannotFit` if they differ too much.

    They must have the same models, time step and source locations.
    """
    same_models = all(
        name in following.models and model.equal(following.models[name])
        for name, model in first.models.items()
    )
    if not same_models or first.options["dt"] != following.options["dt"]:
        raise CannotFit(
            "the model or the time step changes from one segment of the run to the next"
        )
    sources = dict(first.sources)
    for channel, (nodes, ((_, amplitudes),)) in following.sources.items():
        earlier_nodes, segments = sources.get(channel, (nodes, ()))
        if not nodes.equal(earlier_nodes):
            raise CannotFit("the sources move from one segment of the run to the next")
        sources[channel] = nodes, (*segments, (first.steps, amplitudes))
    receivers = {**first.receivers, **following.receivers}
    return replace(first, sources=sources, receivers=receivers, steps=first.steps + following.steps)


def whole_amplitudes(shots: SampledShots) -> dict[str, Any]:
    """Return each channel's source amplitudes over all segments, as shots × sources × steps."""
    whole = {}
    for channel, (_, segments) in shots.sources.items():
        example = segments[0][1]
        whole[channel] = example.new_zeros((*example.shape[:2], shots.steps))
        for start, amplitudes in segments:
            whole[channel][..., start : start + amplitudes.shape[-1]] = amplitudes
    return whole
