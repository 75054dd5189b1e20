"""Repeat a Deepwave run with another boundary.

Deepwave continues the model into its layers. So a wider `pml_width`, whose inner cells do not
absorb, is a padded domain in which no source or receiver has to be moved. Runs are repeated at the
internal time step, on the part of the model that they took, and for a few of their shots.
"""

import inspect
import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from rkfd.adapters.findings import dominant_frequency
from rkfd.adapters.for_deepwave.reading import MODELS, Call
from rkfd.adapters.for_deepwave.tensors import as_array, unwrapped
from rkfd.adapters.hooks import Hook, bound, find, hooked, unhooked
from rkfd.adapters.replay import Boundary, Facts, Recording, Recordings, Replay, SideChange
from rkfd.adapters.run import Run
from rkfd.adapters.seen import CannotFit
from rkfd.adapters.signals import spread
from rkfd.arrays import Array
from rkfd.conventions import SIDES_BY_COUNT
from rkfd.layered.survey import PRESSURE
from rkfd.problems.transient.result import TransientResult

PASSED_ON = "boundary courant_number mpml_fraction surface_method q_freq q_n_mechanisms q_band"
GRIDS = "_staggered_grid staggered_grid", "_regular_grid regular_grid"  # new and old module names
MOST_SHOTS = 4  # of a batch, that are repeated
LATTICE = 1000  # receivers that stand for the whole field, where a callback is given that
KEPT = 8  # runs that a later call may continue
GRADING = 4  # the power of the reference's profile
DECAY = 0.7  # in nepers per cell of its width, that a wave loses on its way through it and back

# It takes fitted layers, Deepwave's own profiles and their arguments, and gives fitted profiles.
FittedProfiles = Callable[[TransientResult, list[Any], dict[str, Any]], list[Any]]


@dataclass(frozen=True, eq=False)
class _Shots:
    """A few shots of a run from its start, as tensors that the script cannot change.

    Attributes
    ----------
    options : mapping
        The propagator's arguments, apart from the following and from those of its layers.
    models, wavefields : mappings
        By the argument's name. Initial wavefields have the model's shape or include the layers.
    sources : mapping
        By the end of the argument's name: the nodes, and each segment's first step and amplitudes.
    receivers : mapping
        By the argument's name: the nodes.
    """

    options: Mapping[str, Any]
    models: Mapping[str, Any]
    wavefields: Mapping[str, Any]
    sources: Mapping[str, tuple[Any, tuple[tuple[int, Any], ...]]]
    receivers: Mapping[str, Any]
    steps: int


class Replays:
    """It makes each run's `Replay`, and keeps the last few for the calls that continue them."""

    def __init__(self, fitted_profiles: FittedProfiles) -> None:
        self._fitted_profiles = fitted_profiles
        self._kept: dict[Run, _Shots] = {}

    def of(self, call: Call, run: Run, earlier: Run | None) -> "DeepwaveReplay":
        """`earlier` is the run whose wavefields this call is given."""
        if call.family not in MODELS:
            raise CannotFit(f"rkfd does not know the propagator {call.name}")
        if earlier and earlier not in self._kept:
            raise CannotFit("the start of this continued run is not known")
        with _plain_torch():
            shots = _shots_of(_set_up_again(call))
            if earlier:
                shots = _joined(self._kept[earlier], shots)
            else:
                shots = replace(shots, wavefields=_initial_wavefields(call))
        self._kept[run] = shots
        if len(self._kept) > KEPT:
            del self._kept[next(iter(self._kept))]
        with _plain_torch():
            return DeepwaveReplay(call, shots, run, self._fitted_profiles)


class DeepwaveReplay(Replay):
    can_wait = True

    def __init__(
        self, call: Call, shots: _Shots, run: Run, fitted_profiles: FittedProfiles
    ) -> None:
        self._name, self._shots, self._fitted_profiles = call.name, shots, fitted_profiles
        self._outputs = _output_names(call)
        self._fitted = run.result if run.used == "fitted" else None
        self._asked_widths, self._max_vel = call.widths, call.max_vel
        self._is_damped = bool(shots.options.get("mpml_fraction"))
        sources = [nodes for nodes, _ in shots.sources.values()]
        wavelets = [as_array(x).reshape(-1, shots.steps) for x in _amplitudes(shots).values()]
        self.facts = Facts(
            dict(zip(SIDES_BY_COUNT[len(run.widths)], run.widths, strict=True)),
            call.shape,
            tuple(call.spacing),
            call.step,
            shots.steps,
            (float(call.given["min_nonzero_model_vel"]), float(call.given["max_model_vel"])),
            wavelets=np.concatenate(wavelets) if wavelets else None,
            sources=_points(sources),
            receivers=_points(list(shots.receivers.values())),
            tuned_frequency=call.pml_freq,
            order=call.order,
            rounding=import_module("torch").finfo(call.prepared[0][0].dtype).eps,
        )

    def setting(self, widths: Mapping[str, int]) -> str:
        values = list(widths.values())
        return f"`pml_width={values[0] if len(set(values)) == 1 else values}`"

    def repeat(self, boundary: Boundary) -> Recordings:
        with _plain_torch():
            return self._repeat(boundary)

    def _repeat(self, boundary: Boundary) -> Recordings:
        shots = self._shots
        unchanged = "fitted" if self._fitted else "own"
        changes = [
            boundary.changes.get(side) or SideChange(0, width, unchanged)  # type: ignore[arg-type]
            for side, width in self.facts.widths.items()
        ]
        widths = [change.gap + change.width for change in changes]
        arguments = {**shots.options, **shots.models, **shots.receivers}
        arguments |= {name: self._padded(x, widths) for name, x in shots.wavefields.items()}
        for channel, amplitudes in _amplitudes(shots).items():
            arguments[f"source_amplitudes{channel}"] = amplitudes
            arguments[f"source_locations{channel}"] = shots.sources[channel][0]
        if not shots.sources:
            arguments["nt"] = shots.steps
        frequency = boundary.tuned_frequency or self.facts.tuned_frequency
        profiles = partial(self._profiles, changes, boundary.fitted or self._fitted)
        places = filter(None, (find("deepwave", grid, "set_pml_profiles") for grid in GRIDS))
        hooks = [Hook(*place, profiles) for place in places]
        with hooked(hooks):
            outputs = _propagator(self._name)(
                **arguments, pml_width=widths, pml_freq=frequency, max_vel=self._max_vel
            )
        return self._recordings(tuple(outputs), widths)

    def _padded(self, wavefield: Any, widths: Sequence[int]) -> Any:
        has_layers = tuple(wavefield.shape[1:]) != self.facts.shape
        pads = np.subtract(widths, self._asked_widths if has_layers else 0).reshape(-1, 2)
        return import_module("torch.nn.functional").pad(wavefield, pads[::-1].ravel().tolist())

    def _profiles(
        self,
        changes: Sequence[SideChange],
        fitted: TransientResult | None,
        original: Callable[..., Any],
        *arguments: Any,
        **keywords: Any,
    ) -> list[Any]:
        """Deepwave's coefficients, with each side's from the kind of layer that it is to have."""
        given = bound(original, arguments, keywords)
        pads = np.add(given["pml_width"], given["fd_pad"])
        given["pml_width"] = [change.width for change in changes]
        kinds = {"own": original(**given)}
        if fitted and any(change.profile == "fitted" for change in changes):
            kinds["fitted"] = self._fitted_profiles(fitted, kinds["own"], given)
        # A layer that damps along the side too is what keeps such a run stable.
        if not self._is_damped:
            kinds["best"] = self._best_profiles(original, given)
        profiles, axes = [], len(self.facts.shape)
        for index in range(len(kinds["own"])):
            axis = index * axes // len(kinds["own"])
            ends = changes[2 * axis : 2 * axis + 2]
            low, high = (kinds.get(change.profile, kinds["own"])[index] for change in ends)
            profile = high.clone()
            if low is not high:
                middle = int(pads[2 * axis]) + self.facts.shape[axis] // 2
                profile.narrow(1 + axis, 0, middle).copy_(low.narrow(1 + axis, 0, middle))
            profiles.append(profile)
        return profiles

    def _best_profiles(self, original: Callable[..., Any], given: dict[str, Any]) -> list[Any]:
        """Deepwave's own layer reflects 1e-3 by design, however wide it is. This one does not."""

        def graded(setup_pml: Callable[..., Any], widths: Any, *rest: Any, **keywords: Any) -> Any:
            reflection = math.exp(-min(DECAY * max(widths), 80))
            return setup_pml(widths, *rest, **keywords, r_val=reflection, n_power=GRADING)

        place = find("deepwave", "_common common", "setup_pml", "r_val n_power")
        if place is None:
            raise CannotFit("this version of Deepwave makes its layer elsewhere")
        frequency = dominant_frequency(self.facts) or given["pml_freq"]
        with hooked([Hook(*place, graded)]):
            return original(**given | {"pml_freq": frequency / 4})

    def _recordings(self, outputs: Sequence[Any], widths: Sequence[int]) -> Recordings:
        """For each shot, the traces of each unit. Without receivers, its final wavefield."""
        if not self._shots.receivers:
            inside = map(slice, widths[::2], np.add(widths[::2], self.facts.shape))
            fields = as_array(outputs[0][(slice(None), *inside)])
            return {
                _named("final wavefield", shot, len(fields)): Recording(field.reshape(-1, 1))
                for shot, field in enumerate(fields)
            }
        units: dict[str, list[Array]] = {}
        for (argument, unit), traces in zip(
            self._outputs.items(), outputs[-len(self._outputs) :], strict=True
        ):
            if argument in self._shots.receivers:
                units.setdefault(unit, []).append(as_array(traces))
        times = self.facts.step * np.arange(self.facts.steps)
        return {
            _named(unit, shot, len(parts[0])): Recording(traces, times)
            for unit, parts in units.items()
            for shot, traces in enumerate(np.concatenate(parts, axis=1))
        }


@contextmanager
def _plain_torch() -> Iterator[None]:
    """Deepwave without rkfd's hooks, its warnings, gradients or the transforms of `torch.func`."""
    torch, transforms = import_module("torch"), import_module("torch._functorch.pyfunctorch")
    no_transforms = transforms.temporarily_clear_interpreter_stack()
    with unhooked(), no_transforms, torch.no_grad(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def _set_up_again(call: Call) -> Call:
    """The propagator has rescaled the models and the sources that were prepared for it."""
    is_tensor = import_module("torch").is_tensor
    given = {
        name: [unwrapped(x) if is_tensor(x) else x for x in value]
        if isinstance(value, list)
        else value
        for name, value in call.given.items()
    }
    place = find("deepwave", "_common common", "setup_propagator")
    assert place
    return replace(call, given=given, prepared=getattr(*place)(**given))


def _named(unit: str, shot: int, shots: int) -> str:
    return unit if shots == 1 else f"{unit}, sampled shot {shot + 1} of {shots}"


def _propagator(name: str) -> Any:
    """From its own module, because a script may have wrapped the package's."""
    return getattr(import_module(f"deepwave.{name}"), name)


def _parameters(call: Call) -> Mapping[str, Any]:
    return inspect.signature(_propagator(call.name)).parameters


def _receiver_prefixes(call: Call) -> list[str]:
    """Of the arguments' names. A Born run records its background first."""
    if call.name == call.family:
        return [""]
    return ["bg_", "sc_" if any(name.startswith("sc_") for name in _parameters(call)) else ""]


def _output_names(call: Call) -> dict[str, str]:
    """The argument that places each array of traces, and its unit, in the order of the outputs."""
    units = {"": "receiver amplitudes"}
    if call.family != "scalar":
        units = {"_p": "pressure"} | {f"_{axis}": "velocity" for axis in "zyx"[-len(call.shape) :]}
    if call.family == "acoustic_vti":
        units |= {"_sigma_v": "vertical stress", "_sigma_h": "horizontal stress"}
    prefixes = _receiver_prefixes(call)
    parts = [""] if len(prefixes) == 1 else ["background ", "scattered "]
    return {
        f"{prefix}receiver_locations{channel}": part + unit
        for prefix, part in zip(prefixes, parts, strict=True)
        for channel, unit in units.items()
    }


def _chosen(call: Call, tensor: Any) -> Any:
    """A copy of the shots that are repeated. A model that all shots share stays one."""
    shots = spread(call.shots, MOST_SHOTS).tolist() if len(tensor) > 1 else [0]
    return unwrapped(tensor)[shots]


def _locations(call: Call, flat: Any) -> Any:
    nodes = import_module("torch").as_tensor(call.nodes(_chosen(call, flat)), device=flat.device)
    return nodes.masked_fill(nodes < 0, import_module("deepwave").IGNORE_LOCATION)


def _shots_of(call: Call) -> _Shots:
    parameters = _parameters(call)
    options = {
        x: call.options[x] for x in PASSED_ON.split() if x in call.options and x in parameters
    }
    options |= {"grid_spacing": call.spacing, "dt": call.prepared[6], "accuracy": call.order}
    if "check_output_finite" in parameters:
        options["check_output_finite"] = False
    pads = np.add(call.widths, call.given["fd_pad"])[::2]
    inside = (slice(None), *map(slice, pads, pads + call.shape))
    names = call.given.get("model_names") or parameters
    models = {
        name: _chosen(call, model[inside]).squeeze(0)
        for name, model in zip(names, call.prepared[0], strict=False)
    }
    sources = {
        channel: (_locations(call, flat), ((0, _chosen(call, amplitudes.movedim(0, -1))),))
        for channel, amplitudes, flat in zip(
            call.channels[0], call.prepared[1], call.prepared[3], strict=False
        )
        if amplitudes.numel()
    }
    return _Shots(options, models, {}, sources, _receivers(call), call.steps)


def _receivers(call: Call) -> dict[str, Any]:
    channels, prefixes, receivers = call.channels[1], _receiver_prefixes(call), {}
    directions = call.directions(channels, call.prepared[4])
    for index, flat in enumerate(call.prepared[4]):
        prefix, channel = prefixes[index // len(channels)], channels[index % len(channels)]
        channel = "_p" if channel and directions[index] == PRESSURE else channel
        if flat.numel():
            receivers[f"{prefix}receiver_locations{channel}"] = _locations(call, flat)
    if not receivers and call.options.get("forward_callback"):
        torch, per_axis = import_module("torch"), round(LATTICE ** (1 / len(call.shape)))
        # A staggered field has no node at the model's far edge.
        ticks = np.meshgrid(*(spread(n - 1, per_axis) for n in call.shape), indexing="ij")
        nodes = torch.as_tensor(np.stack(ticks, -1).reshape(1, -1, len(call.shape)))
        nodes = nodes.repeat(min(call.shots, MOST_SHOTS), 1, 1)
        receivers[next(iter(_output_names(call)))] = nodes.to(call.prepared[0][0].device)
    return receivers


def _initial_wavefields(call: Call) -> dict[str, Any]:
    """Those that are not at rest, by the name of the propagator's argument."""
    names = {id(call.options[name]): name for name in _parameters(call) if name in call.options}
    fields = [field for field in call.wavefields if unwrapped(field).any()]
    if not all(id(field) in names for field in fields):
        raise CannotFit("the run starts from the state of a layer that rkfd has not seen")
    return {
        name: _chosen(call, call.options[name])
        for name in _parameters(call)
        if any(call.options.get(name) is field for field in fields)
    }


def _joined(first: _Shots, following: _Shots) -> _Shots:
    """One run that does what two segments do in turn."""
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


def _amplitudes(shots: _Shots) -> dict[str, Any]:
    """For each channel of sources: shots × sources × steps, over the whole run."""
    whole = {}
    for channel, (_, segments) in shots.sources.items():
        example = segments[0][1]
        whole[channel] = example.new_zeros((*example.shape[:2], shots.steps))
        for start, amplitudes in segments:
            whole[channel][..., start : start + amplitudes.shape[-1]] = amplitudes
    return whole


def _points(locations: Sequence[Any]) -> Array | None:
    """Points × axes, without those that are left out."""
    if not locations:
        return None
    points = np.concatenate([as_array(x).reshape(-1, x.shape[-1]) for x in locations])
    return points[points[:, 0] >= 0]
