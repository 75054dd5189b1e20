"""The examination of one run: its error, then for `rkfd audit` its sides, causes and remedies."""

import math
import time
from contextlib import suppress

import numpy as np

from rkfd.adapters import advice
from rkfd.adapters.findings import (
    FAINT,
    VISIBLE,
    Symptoms,
    better_tuning,
    findings_of,
    growth_finding,
)
from rkfd.adapters.keeper import Aim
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
from rkfd.adapters.replay import Boundary, Recording, Replay
from rkfd.adapters.run import Advice, Run
from rkfd.adapters.seen import CannotFit, Seen
from rkfd.adapters.signals import EnergySpectrum, spectrum_of, spread

PATIENCE = 30.0  # seconds that a reference may always take to converge, however short the run
NOTICEABLE = 2.0  # seconds of extra runs, from which they are announced
DOUBLINGS = 4  # of the solver's own layer, in the search for the thickness that meets `tol`
DRAWN = 400  # channels in a picture


class Examination:
    """It fills in a run's `measured`, `findings`, `side_errors`, `error_band` and `advice`.

    `reading` is None for a run that has no fitted layer. Only under `rkfd audit` are there further
    runs besides the references.
    """

    def __init__(
        self, run: Run, replay: Replay, reading: Seen | None, aim: Aim, listener: Listener
    ) -> None:
        self._run, self._replay, self._aim, self._listener = run, replay, aim, listener
        self._reading = reading if run.error is not None else None
        self._deadline = math.inf
        self._side_spectra: dict[str, EnergySpectrum] = {}

    def predict(self) -> None:
        """Do what can be done without repeating the run."""
        run, tol = self._run, self._aim.tol
        if self._reading and run.own_error:
            run.side_errors = self._predicted_sides(run.own_error)
            progress = self._listener.progress
            self._advise(
                advice.predicted_advice(self._reading, self._replay, run.own_error, tol, progress)
            )
        symptoms = Symptoms(run.own_error, side_errors=run.side_errors, advice=run.advice)
        run.findings = findings_of(self._replay.facts, symptoms, tol)

    def measure(self, run_seconds: float, spare_seconds: float) -> bool:
        """Measure the run, which took about `run_seconds`. It gives False if the run blew up.

        Runs that only add detail are left out once they would take more than `spare_seconds`.
        """
        run, replay, tol = self._run, self._replay, self._aim.tol
        self._deadline = time.perf_counter() + spare_seconds
        run.measured, run.findings = None, findings_of(replay.facts, Symptoms(None), tol)
        if not replay.facts.absorbing:
            raise CannotFit("the run has no absorbing side")
        is_announced = self._announce(run_seconds)
        own = timed(replay, None)
        if not is_announced:
            self._announce(own.wall_seconds)
        reference = ReferenceRun(replay, max(spare_seconds, PATIENCE))
        growth = growth_finding(own.recordings, reference.recordings)
        if growth:
            run.findings += (growth,)
        if not is_finite(own.recordings):
            return False
        if growth and growth.cause == "unstable-model":
            raise CannotFit("the field grows, with any boundary")
        errors = reference.errors_of(own.recordings)
        run.measured = worst(errors)
        name = max(errors, key=errors.__getitem__)
        spectrum = spectrum_of(own.recordings[name], less=reference.recordings[name])
        is_rounding = reference.is_at_rounding and 3 * worst(reference.uncertainty) > run.measured
        is_reflection = run.measured > NEGLIGIBLE and not is_rounding
        run.error_band = spectrum.band if spectrum and is_reflection else None
        retuned = None
        if self._aim.only_looks:
            self._advise(self._measured_advice(reference, own, errors, is_growing=bool(growth)))
            if run.measured > (tol or FAINT) and not growth:
                retuned = self._retuned_error(reference)
            if is_reflection:
                run.side_errors = self._sides(reference, own, name, run.measured)
        if not growth:
            symptoms = Symptoms(
                run.measured, spectrum, run.side_errors, retuned, is_rounding, run.advice
            )
            run.findings = findings_of(replay.facts, symptoms, tol)
        if self._listener.wants_picture:
            self._keep_picture(name, own.recordings[name], reference.recordings[name])
        return True

    def _announce(self, run_seconds: float) -> bool:
        facts = self._replay.facts
        references = sum(mesh_size(facts, reference_changes(facts, level)) for level in (0, 1))
        runs = 1 + references / mesh_size(facts, {})
        if self._aim.only_looks:
            runs += 1 + len(facts.absorbing) * self._listener.wants_picture
        seconds = runs * run_seconds
        if seconds >= NOTICEABLE:
            length = f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} minutes"
            hint = " `--no-verify` only predicts." if self._aim.only_looks else ""
            self._listener.announce(
                f"measuring a run's reflections takes about {length} of extra runs, or more if the "
                f"reference converges slowly.{hint}"
            )
        return seconds >= NOTICEABLE

    def _has_time(self, seconds: float) -> bool:
        lateness = time.perf_counter() + seconds - self._deadline
        return self._replay.agreed([lateness])[0] <= 0

    def _advise(self, recommended: Advice | None) -> None:
        self._run.advice = recommended
        is_fitted = recommended and recommended.is_fitted
        vars(self._run)["cells_needed"] = recommended.widths if recommended and is_fitted else None

    def _measured_advice(
        self, reference: ReferenceRun, own: Repeat, errors: Errors, is_growing: bool
    ) -> Advice | None:
        tol, facts = self._aim.tol, self._replay.facts
        if self._reading:
            with suppress(CannotFit):
                fitted = advice.fitted_advice(
                    self._reading,
                    reference,
                    errors,
                    lambda: self._own_seconds(own),
                    tol,
                    self._listener.progress,
                )
                if fitted:
                    return fitted
        # A thicker layer has the same inner face, so it cannot free what lies inside it.
        is_occupied = facts.sides_holding(facts.sources) or facts.sides_holding(facts.receivers)
        if worst(errors) <= (tol or VISIBLE) or is_occupied or is_growing:
            return None
        if not tol and not self._has_time(2 * own.wall_seconds):
            return None
        return advice.thicker_advice(reference, errors, tol or VISIBLE, DOUBLINGS if tol else 1)

    def _own_seconds(self, own: Repeat) -> float:
        """The CPU time of the run as it is, repeated in the same way as the advised one."""
        is_repeated = type(self._replay).recorded is Replay.recorded
        # A first repeat may have paid for a start that the later ones did not need.
        if is_repeated and own.wall_seconds > NOTICEABLE:
            return own.cpu_seconds
        again = timed(self._replay, Boundary({})).cpu_seconds
        return min(again, own.cpu_seconds) if is_repeated else again

    def _retuned_error(self, reference: ReferenceRun) -> float | None:
        frequency = better_tuning(self._replay.facts)
        if frequency is None:
            return None
        retuned = reference.repeat(Boundary({}, tuned_frequency=frequency)).recordings
        return worst(differences(retuned, reference.recordings, reference.recordings))

    def _sides(
        self, reference: ReferenceRun, own: Repeat, name: str, error: float
    ) -> dict[str, float]:
        """The error that goes away with each side's layer, or else the prediction's shares."""
        facts = self._replay.facts
        if len(facts.absorbing) == 1:
            return dict.fromkeys(facts.absorbing, error)
        changes = reference_changes(facts, max(reference.level - 1, 0))
        nodes = sum(mesh_size(facts, {side: change}) for side, change in changes.items())
        seconds = reference.seconds_for(nodes)
        if not self._listener.wants_picture and not self._has_time(seconds):
            return self._predicted_sides(error)
        errors = {}
        for side, change in changes.items():
            self._listener.progress(f"measuring the reflection of the {side} side")
            try:
                without = reference.repeat(Boundary({side: change})).recordings
            except CannotFit:
                return self._predicted_sides(error)
            errors[side] = differences(own.recordings, without, reference.recordings)[name]
            spectrum = spectrum_of(own.recordings[name], less=without[name])
            if spectrum:
                self._side_spectra[side] = spectrum
        return errors if all(map(math.isfinite, errors.values())) else {}

    def _predicted_sides(self, error: float) -> dict[str, float]:
        return {}

    def _keep_picture(self, name: str, recorded: Recording, exact: Recording) -> None:
        chosen = spread(len(recorded.values), DRAWN)
        arrays = {
            "name": np.array(name),
            "recorded": recorded.values[chosen],
            "reflection": recorded.values[chosen] - exact.values[chosen],
            "channels": chosen,
        }
        if recorded.times is not None:
            arrays["times"] = recorded.times
        if recorded.frequencies is not None:
            arrays["frequencies"] = recorded.frequencies
        spectra = {"recorded data": spectrum_of(exact), "all sides": spectrum_of(recorded, exact)}
        for label, spectrum in {**spectra, **self._side_spectra}.items():
            if spectrum:
                arrays[f"spectrum {label}"] = np.stack([spectrum.frequencies, spectrum.energy])
        self._listener.keep_picture(self._run, arrays)
