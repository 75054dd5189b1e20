"""Repeat a Deepwave run with another boundary.

Deepwave continues the model into its PML. So a wider `pml_width`, whose inner cells do not
absorb, is a padded domain in which no source or receiver has to be moved. Runs are repeated at the
internal time step, on the part of the model that they took, and for a few of their shots.
"""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from rkfd.adapters.findings import dominant_frequency
from rkfd.adapters.for_deepwave.call import MODELS, Call, Prepared
from rkfd.adapters.for_deepwave.shots import (
    SampledShots,
    initial_wavefields,
    joined_segments,
    output_names,
    propagator_named,
    shots_of,
    whole_amplitudes,
)
from rkfd.adapters.for_deepwave.tensors import as_array, unwrapped
from rkfd.adapters.hooks import Hook, arguments_by_name, find, hooked, unhooked
from rkfd.adapters.reading import CannotFit
from rkfd.adapters.replay import Boundary, Facts, Recording, Recordings, Replay, SideChange
from rkfd.adapters.run import Run
from rkfd.arrays import Array
from rkfd.conventions import SIDES_BY_COUNT
from rkfd.problems.transient.result import TransientResult

GRIDS = "_staggered_grid staggered_grid", "_regular_grid regular_grid"  # new and old module names
KEPT_RUNS = 8  # this many recent runs are stored, in case a later call continues them
GRADING = 4  # the power of the reference PML's polynomial profile
DECAY = 0.7  # a wave's loss on a round trip through the reference PML, in nepers per cell of width

# The signature of `profiles.fitted_profiles`.
FittedProfiles = Callable[[TransientResult, list[Any], dict[str, Any]], list[Any]]


class Replays:
    """Makes each run's `Replay`, and stores the last few runs for the calls that continue them."""

    def __init__(self, fitted_profiles: FittedProfiles) -> None:
        self._fitted_profiles = fitted_profiles
        self._kept: dict[Run, SampledShots] = {}

    def of(self, call: Call, run: Run, earlier: Run | None) -> "DeepwaveReplay":
        """Return the replay of a finished call, from the start of its first segment.

        `earlier` is the run whose wavefields the call started from, or None. This raises
        `CannotFit` if the run cannot be repeated.
        """
        if call.family not in MODELS:
            raise CannotFit(f"rkfd does not know the propagator {call.name}")
        if earlier and earlier not in self._kept:
            raise CannotFit("the start of this continued run is not known")
        with _plain_torch():
            shots = shots_of(_set_up_again(call))
            if earlier:
                shots = joined_segments(self._kept[earlier], shots)
            else:
                shots = replace(shots, wavefields=initial_wavefields(call))
        self._kept[run] = shots
        if len(self._kept) > KEPT_RUNS:
            del self._kept[next(iter(self._kept))]
        with _plain_torch():
            return DeepwaveReplay(call, shots, run, self._fitted_profiles)


class DeepwaveReplay(Replay):
    """A few shots of a finished Deepwave run, which can be repeated with other boundaries."""

    can_wait = True

    def __init__(
        self, call: Call, shots: SampledShots, run: Run, fitted_profiles: FittedProfiles
    ) -> None:
        self._name, self._shots, self._fitted_profiles = call.name, shots, fitted_profiles
        self._outputs = output_names(call)
        self._fitted = run.result if run.used == "fitted" else None
        self._asked_widths, self._max_vel = call.widths, call.max_vel
        self._is_multiaxial = bool(shots.options.get("mpml_fraction"))
        sources = [nodes for nodes, _ in shots.sources.values()]
        wavelets = [as_array(x).reshape(-1, shots.steps) for x in whole_amplitudes(shots).values()]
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
            rounding=import_module("torch").finfo(call.prepared.models[0].dtype).eps,
        )

    def setting(self, widths: Mapping[str, int]) -> str:
        values = list(widths.values())
        return f"`pml_width={values[0] if len(set(values)) == 1 else values}`"

    def repeat(self, boundary: Boundary) -> Recordings:
        with _plain_torch():
            return self._repeat(boundary)

    def _repeat(self, boundary: Boundary) -> Recordings:
        """Run the stored shots with this boundary, and return what they record."""
        shots = self._shots
        unchanged = "fitted" if self._fitted else "own"
        changes = [
            boundary.changes.get(side) or SideChange(0, width, unchanged)  # type: ignore[arg-type]
            for side, width in self.facts.widths.items()
        ]
        widths = [change.gap + change.width for change in changes]
        arguments = {**shots.options, **shots.models, **shots.receivers}
        arguments |= {name: self._padded(x, widths) for name, x in shots.wavefields.items()}
        for channel, amplitudes in whole_amplitudes(shots).items():
            arguments[f"source_amplitudes{channel}"] = amplitudes
            arguments[f"source_locations{channel}"] = shots.sources[channel][0]
        if not shots.sources:
            arguments["nt"] = shots.steps
        frequency = boundary.tuned_frequency or self.facts.tuned_frequency
        profiles = partial(self._profiles, changes, boundary.fitted or self._fitted)
        places = filter(None, (find("deepwave", grid, "set_pml_profiles") for grid in GRIDS))
        hooks = [Hook(*place, profiles) for place in places]
        with hooked(hooks):
            outputs = propagator_named(self._name)(
                **arguments, pml_width=widths, pml_freq=frequency, max_vel=self._max_vel
            )
        return self._recordings(tuple(outputs), widths)

    def _padded(self, wavefield: Any, widths: Sequence[int]) -> Any:
        """Return an initial wavefield, padded with zeros or cut to have PMLs of these widths."""
        includes_pml = tuple(wavefield.shape[1:]) != self.facts.shape
        pads = np.subtract(widths, self._asked_widths if includes_pml else 0).reshape(-1, 2)
        return import_module("torch.nn.functional").pad(wavefield, pads[::-1].ravel().tolist())

    def _profiles(
        self,
        changes: Sequence[SideChange],
        fitted: TransientResult | None,
        original: Callable[..., Any],
        *arguments: Any,
        **keywords: Any,
    ) -> list[Any]:
        """Replace `set_pml_profiles` in a repeat, so that each side gets its kind of PML.

        `changes` has each side's width and kind: Deepwave's default, the `fitted` one, or the
        reference PML. Each returned tensor is spliced in the middle of its axis from those of the
        two sides.
        """
        given = arguments_by_name(original, arguments, keywords)
        pads = np.add(given["pml_width"], given["fd_pad"])
        given["pml_width"] = [change.width for change in changes]
        kinds = {"own": original(**given)}
        if fitted and any(change.profile == "fitted" and change.width for change in changes):
            # A side that gets another kind of PML may be thinner than its unused fitted one.
            widths = np.maximum(given["pml_width"], fitted.widths[-len(changes) :]).tolist()
            kinds["fitted"] = self._fitted_profiles(
                fitted, kinds["own"], given | {"pml_width": widths}
            )
        # A run with `mpml_fraction` needs its default PML to stay stable, so it keeps that.
        if not self._is_multiaxial:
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
        """Return the tensors of the reference PML, whose reflection falls as its width grows.

        Deepwave's default PML is designed to reflect 1e-3, however wide it is. So this calls
        `original`, which is `set_pml_profiles`, with a smaller target and a steeper grading.
        """

        def graded(setup_pml: Callable[..., Any], widths: Any, *rest: Any, **keywords: Any) -> Any:
            reflection = math.exp(-min(DECAY * max(widths), 80))
            return setup_pml(widths, *rest, **keywords, r_val=reflection, n_power=GRADING)

        place = find("deepwave", "_common common", "setup_pml", "r_val n_power")
        if place is None:
            raise CannotFit(
                "this version of Deepwave builds its PML in a way that rkfd does not know"
            )
        frequency = dominant_frequency(self.facts) or given["pml_freq"]
        with hooked([Hook(*place, graded)]):
            return original(**given | {"pml_freq": frequency / 4})

    def _recordings(self, outputs: Sequence[Any], widths: Sequence[int]) -> Recordings:
        """Return one recording for each shot and each quantity in the propagator's `outputs`.

        A run without receivers records its first final wavefield, with the PMLs of these `widths`
        cut off.
        """
        if not self._shots.receivers:
            inside = map(slice, widths[::2], np.add(widths[::2], self.facts.shape))
            fields = as_array(outputs[0][(slice(None), *inside)])
            return {
                _recording_name("final wavefield", shot, len(fields)): Recording(
                    field.reshape(-1, 1)
                )
                for shot, field in enumerate(fields)
            }
        quantities: dict[str, list[Array]] = {}
        for (argument, quantity), traces in zip(
            self._outputs.items(), outputs[-len(self._outputs) :], strict=True
        ):
            if argument in self._shots.receivers:
                quantities.setdefault(quantity, []).append(as_array(traces))
        times = self.facts.step * np.arange(self.facts.steps)
        return {
            _recording_name(quantity, shot, len(parts[0])): Recording(traces, times)
            for quantity, parts in quantities.items()
            for shot, traces in enumerate(np.concatenate(parts, axis=1))
        }


@contextmanager
def _plain_torch() -> Iterator[None]:
    """Turn off rkfd's hooks, warnings, gradients and `torch.func`'s transforms in the block."""
    torch, transforms = import_module("torch"), import_module("torch._functorch.pyfunctorch")
    no_transforms = transforms.temporarily_clear_interpreter_stack()
    with unhooked(), no_transforms, torch.no_grad(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def _set_up_again(call: Call) -> Call:
    """Return the call with freshly prepared tensors, by running `setup_propagator` again.

    The propagator has since rescaled the models and the sources that were first prepared for it.
    """
    is_tensor = import_module("torch").is_tensor
    given = {
        name: [unwrapped(x) if is_tensor(x) else x for x in value]
        if isinstance(value, list)
        else value
        for name, value in call.given.items()
    }
    place = find("deepwave", "_common common", "setup_propagator")
    assert place
    return replace(call, given=given, prepared=Prepared.of(getattr(*place)(**given)))


def _recording_name(quantity: str, shot: int, shots: int) -> str:
    """Return a recording's name: its quantity, and the shot's number if there are several."""
    return quantity if shots == 1 else f"{quantity}, sampled shot {shot + 1} of {shots}"


def _points(locations: Sequence[Any]) -> Array | None:
    """Merge tensors of locations into one array of points × axes, without the ignored ones.

    An empty list gives None.
    """
    if not locations:
        return None
    points = np.concatenate([as_array(x).reshape(-1, x.shape[-1]) for x in locations])
    return points[points[:, 0] >= 0]
