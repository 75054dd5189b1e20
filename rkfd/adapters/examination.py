"""Measure one run's error and, for `rkfd audit`, find its sides, causes and remedies."""

import math
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from rkfd.adapters import advice
from rkfd.adapters.chooser import PmlRequest
from rkfd.adapters.findings import (
    FAINT,
    VISIBLE,
    Symptoms,
    better_tuning,
    findings_of,
)
from rkfd.adapters.instability import growth_finding
from rkfd.adapters.listener import Listener
from rkfd.adapters.measurement import (
    NEGLIGIBLE,
    Errors,
    ReferenceRun,
    Repeat,
    differences,
    is_finite,
    mesh_size,
    reference_changes,
    timed,
    worst,
)
from rkfd.adapters.reading import CannotFit
from rkfd.adapters.replay import Boundary, Recording, Replay, SideChange
from rkfd.adapters.run import Advice, Run
from rkfd.adapters.signals import FEW_TRACES, EnergySpectrum, spectrum_of, spread_indices
from rkfd.adapters.trials import Trials
from rkfd.threads import single_thread

# A reference may always take this many seconds to converge, however short the run is.
PATIENCE = 30.0
# Extra runs are announced if they will take at least this many seconds.
NOTICEABLE = 2.0
# The first fitted reference is predicted to be this many times more accurate than the run.
FITTED_GAIN = 10
# These cells are added to that reference's PML, for it and for those that follow. Three more cells
# lower the error about 40 times.
FITTED_WIDENINGS = 0, 3, 6
# A picture shows at most this many traces.
DRAWN = 400


class Examination:
    """Fill in a run's `measured`, `findings`, `side_errors`, `error_band` and `advice`.

    `trials` is None for a run that rkfd cannot fit, and outside `rkfd audit`. Runs other than the
    references are made only under `rkfd audit`.
    """

    def __init__(
        self,
        run: Run,
        replay: Replay,
        trials: Trials | None,
        request: PmlRequest,
        listener: Listener,
    ) -> None:
        self._run, self._replay, self._request, self._listener = run, replay, request, listener
        self._trials = trials if run.error is not None else None
        self._spare_seconds = math.inf  # for the references and all later runs
        self._side_spectra: dict[str, EnergySpectrum] = {}

    def predict(self) -> None:
        """Fill in the side errors, advice and findings from the prediction, with no extra run."""
        run, tol = self._run, self._request.tol
        if self._trials and run.own_error:
            run.side_errors = self._predicted_sides(run.own_error)
            self._advise(advice.predicted_advice(self._trials, self._replay, run.own_error, tol))
        symptoms = Symptoms(
            run.own_error,
            side_errors=run.side_errors,
            advice=run.advice,
            is_profile_at_fault=self._is_profile_at_fault(),
        )
        run.findings = findings_of(self._replay.facts, symptoms, tol)

    def measure(self, run_seconds: float, spare_seconds: float) -> bool:
        """Measure the run, which took about `run_seconds`. Return False if the run blew up.

        Runs that only add detail are left out once they would take more than `spare_seconds`.
        """
        run, replay, tol = self._run, self._replay, self._request.tol
        run.measured, run.findings = None, findings_of(replay.facts, Symptoms(None), tol)
        if not replay.facts.absorbing:
            raise CannotFit("the run has no absorbing side")
        is_announced = self._announce(run_seconds, spare_seconds)
        own = timed(replay, None)
        self._spare_seconds = spare_seconds - own.wall_seconds
        if not is_announced:
            self._announce(own.wall_seconds, spare_seconds)
        # Thick references are dear where the PML is most of the mesh, as in a small 3-D model.
        is_dear = 2 * self._references_cost() * run_seconds > spare_seconds
        fitted = self._fitted_references() if is_dear else ()
        seconds = max(spare_seconds, PATIENCE)
        noise = self._trials.reading.rounding if self._trials else 0.0
        reference = ReferenceRun(replay, seconds, self._listener.progress, fitted, noise)
        errors, is_growing = self._errors(reference, own)
        if errors is None:
            return False
        run.measured = worst(errors)
        name = max(errors, key=errors.__getitem__)
        spectrum = spectrum_of(own.recordings[name], less=reference.recordings[name])
        is_rounding = reference.is_rounding(run.measured)
        is_reflection = run.measured > NEGLIGIBLE and not is_rounding
        run.error_band = spectrum.band if spectrum and is_reflection else None
        retuned = None
        if self._request.is_audit:
            self._advise(self._fitted_advice(reference, own, errors))
            if is_reflection:
                retuned = self._sides_and_remedies(reference, own, name, is_growing)
        if not is_growing:
            symptoms = Symptoms(
                run.measured,
                True,
                spectrum,
                run.side_errors,
                retuned,
                is_rounding,
                run.advice,
                self._is_profile_at_fault(),
            )
            run.findings = findings_of(replay.facts, symptoms, tol)
        if self._listener.wants_picture:
            self._keep_picture(name, own.recordings[name], reference.recordings[name])
        return True

    def _sides_and_remedies(
        self, reference: ReferenceRun, own: Repeat, name: str, is_growing: bool
    ) -> float | None:
        """Find each side's error in the recording `name`, and try the remedies that need no fit.

        Return the error with the PML tuned to the wavelet, if that was tried. The remedies have the
        first claim on the time that is left, as long as the prediction can stand in for the sides.
        """
        run, retuned = self._run, None
        error = run.measured or 0.0

        def measure_sides() -> None:
            measured = self._measured_sides(reference, own, name, error)
            run.side_errors, run.are_sides_measured = measured or run.side_errors, bool(measured)

        run.side_errors = self._predicted_sides(error)
        has_predicted_sides = bool(run.side_errors)
        if not has_predicted_sides:
            measure_sides()
        if not is_growing:
            retuned = self._retuned_error(reference, error)
        if not (is_growing or run.advice):
            self._advise(self._thicker_advice(reference, min(error, retuned or math.inf)))
        if has_predicted_sides:
            measure_sides()
        return retuned

    def _is_profile_at_fault(self) -> bool:
        return self._trials is not None and self._trials.is_profile_at_fault()

    def _errors(self, reference: ReferenceRun, own: Repeat) -> tuple[Errors | None, bool]:
        """Return the run's errors, or None if it blew up, and whether its field grows."""
        growth, errors = growth_finding(own.recordings, reference.recordings), None
        try:
            if not is_finite(own.recordings):
                return None, True
            if growth and growth.cause == "unstable-model":
                raise CannotFit("the field grows, with any boundary")
            errors = reference.errors_of(own.recordings)
        finally:
            # Slow growth shows only against a reference that is large enough to have none.
            growth = growth or growth_finding(own.recordings, reference.recordings)
            self._run.findings += (growth,) if growth else ()
        return errors, growth is not None

    def _references_cost(self) -> float:
        """Return the size of the first two references without a fit, in units of the run's mesh."""
        facts = self._replay.facts
        nodes = sum(mesh_size(facts, reference_changes(facts, level)) for level in (0, 1))
        return nodes / mesh_size(facts, {})

    def _fitted_references(self) -> Iterator[Boundary]:
        """Yield ever thicker fitted PMLs, each a little further out, to serve as references.

        There are none for a run that cannot be fitted, or if they would be no thinner than the
        references without a fit.
        """
        facts, trials, own_error = self._replay.facts, self._trials, self._run.own_error
        if not (trials and own_error):
            return
        most_cells = min(change.width for change in reference_changes(facts, 0).values())
        first = trials.thinnest_width(min(own_error, VISIBLE) / FITTED_GAIN, most_cells)
        if first is None:
            return
        for gap, more in enumerate(FITTED_WIDENINGS, 1):
            layers = trials.layers(first + more)
            # A side that no wave reaches has no fitted PML, and stays as it is.
            sides = [side for side in facts.absorbing if side in layers.sides]
            yield Boundary(dict.fromkeys(sides, SideChange(gap, first + more, "fitted")), layers)

    def _announce(self, run_seconds: float, spare_seconds: float) -> bool:
        """Say how long the extra runs will take, and return whether that was long enough to say."""
        seconds = (1 + self._references_cost()) * run_seconds
        if self._request.is_audit:
            sides = len(self._replay.facts.absorbing)
            least = min(seconds, spare_seconds) if self._trials else seconds
            seconds += (1 + sides) * run_seconds
            if not self._listener.wants_picture:
                seconds = max(min(seconds, spare_seconds), least)
        if seconds >= NOTICEABLE:
            length = f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} minutes"
            hint = " `--no-verify` only predicts." if self._request.is_audit else ""
            self._listener.announce(
                f"measuring a run's reflections takes about {length} of extra runs, or more if the "
                f"reference converges slowly.{hint}"
            )
        return seconds >= NOTICEABLE

    def _has_time(self, reference: ReferenceRun, nodes: int) -> bool:
        """Return whether runs on so many nodes in all would fit into the time that is left."""
        return reference.seconds_spent + reference.seconds_for(nodes) <= self._spare_seconds

    def _advise(self, recommended: Advice | None) -> None:
        """Set the run's `advice`, and its `cells_needed` if the advice is a fitted PML."""
        self._run.advice = recommended
        is_fitted = recommended and recommended.is_fitted
        vars(self._run)["cells_needed"] = recommended.widths if recommended and is_fitted else None

    def _fitted_advice(self, reference: ReferenceRun, own: Repeat, errors: Errors) -> Advice | None:
        """Return the measured advice for fitted PMLs, if any. `errors` are those of `own`."""
        if self._trials is None:
            return None
        own_seconds = partial(self._own_seconds, own)
        try:
            return advice.fitted_advice(
                self._trials, reference, errors, own_seconds, self._request.tol
            )
        except CannotFit:  # The solver cannot repeat this run with fitted PMLs.
            return None

    def _thicker_advice(self, reference: ReferenceRun, remaining_error: float) -> Advice | None:
        """Recommend a thicker default PML, if that can help.

        `remaining_error` is the error that is left once the PML is tuned to the wavelet.
        """
        run, tol, facts = self._run, self._request.tol, self._replay.facts
        target = tol or VISIBLE
        # A thicker layer has the same inner face, so it cannot free what lies inside it.
        is_occupied = facts.sides_holding(facts.sources) or facts.sides_holding(facts.receivers)
        if remaining_error <= target or is_occupied or run.measured is None:
            return None
        sides = [x for x in facts.absorbing if run.side_errors.get(x, math.inf) > target / 3]

        def affords(changes: Mapping[str, SideChange]) -> bool:
            self._listener.progress("trying a thicker layer")
            return bool(tol) or self._has_time(reference, mesh_size(facts, changes))

        return advice.thicker_advice(
            reference, sides or facts.absorbing, run.measured, target, affords
        )

    def _own_seconds(self, own: Repeat) -> float:
        """Return the CPU seconds of the unchanged run, repeated as the advised one is."""
        is_repeated = type(self._replay).recorded is Replay.recorded
        # A first repeat may have paid for a start that the later ones did not need.
        if is_repeated and own.cpu_seconds > advice.SHORT_SECONDS:
            return own.cpu_seconds
        again = timed(self._replay, Boundary({})).cpu_seconds
        return min(again, own.cpu_seconds) if is_repeated else again

    def _retuned_error(self, reference: ReferenceRun, error: float) -> float | None:
        """Measure the run with its PML tuned to the wavelet, or return None if there is no need."""
        frequency = better_tuning(self._replay.facts)
        if frequency is None or error <= (self._request.tol or FAINT):
            return None
        retuned = reference.repeat(Boundary({}, tuned_frequency=frequency)).recordings
        return worst(differences(retuned, reference.recordings, reference.recordings))

    def _measured_sides(
        self, reference: ReferenceRun, own: Repeat, name: str, error: float
    ) -> dict[str, float]:
        """Return each side's error: the change in recording `name` when only that side is improved.

        `error` is that of all sides together. The result is empty if there is no time for those
        runs, or if they fail.
        """
        facts = self._replay.facts
        if len(facts.absorbing) == 1:
            return dict.fromkeys(facts.absorbing, error)
        changes = reference_changes(facts, max(reference.level - 1, 0))
        nodes = sum(mesh_size(facts, {side: change}) for side, change in changes.items())
        if not self._listener.wants_picture and not self._has_time(reference, nodes):
            return {}
        errors = {}
        for side, change in changes.items():
            self._listener.progress(f"measuring the reflection of the {side} side")
            try:
                without = reference.repeat(Boundary({side: change})).recordings
            except CannotFit:
                return {}
            errors[side] = differences(own.recordings, without, reference.recordings)[name]
            spectrum = spectrum_of(own.recordings[name], less=without[name])
            if spectrum:
                self._side_spectra[side] = spectrum
        return errors if all(map(math.isfinite, errors.values())) else {}

    def _predicted_sides(self, error: float) -> dict[str, float]:
        """Share out `error` among the sides, in the proportions predicted for the default PML."""
        if self._trials is None:
            return {}
        reading, basis = self._trials.reading, self._trials.basis
        with single_thread():
            layers = reading.own_layers(reading.problem.cells or {})
            sides = basis.predict(reading.problem, layers, is_exact=True).sides
        errors = {x: sides[x].error for x in self._replay.facts.absorbing if x in sides}
        total = math.hypot(*errors.values())
        return {side: error * part / total for side, part in errors.items()} if total else {}

    def _keep_picture(self, name: str, recorded: Recording, exact: Recording) -> None:
        """Hand the listener what `--plot` draws of the recording `name` and of its reference."""
        live = np.flatnonzero(exact.values.any(axis=1))  # a 2-D run lacks some components
        count = len(recorded.values)
        chosen = live if len(live) <= FEW_TRACES else spread_indices(count, DRAWN)
        arrays = {
            "name": np.array(name),
            "recorded": recorded.values[chosen],
            "reflection": recorded.values[chosen] - exact.values[chosen],
            "channels": chosen,
        }
        if recorded.labels:
            arrays["labels"] = np.array(recorded.labels)[chosen]
        if recorded.times is not None:
            arrays["times"] = recorded.times
        if recorded.frequencies is not None:
            arrays["frequencies"] = recorded.frequencies
        spectra = {"recorded data": spectrum_of(exact), "all sides": spectrum_of(recorded, exact)}
        for label, spectrum in {**spectra, **self._side_spectra}.items():
            if spectrum:
                arrays[f"spectrum {label}"] = np.stack([spectrum.frequencies, spectrum.energy])
        self._listener.keep_picture(self._run, arrays)
