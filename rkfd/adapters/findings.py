"""Find the causes of a stable run's error, each in plain words and with a remedy."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from rkfd.adapters.replay import Facts
from rkfd.adapters.run import Advice, Finding, widening_remedy
from rkfd.adapters.signals import (
    EnergySpectrum,
    onset_of,
    source_spectrum,
    spread_indices,
)

# Without `tol`, a PML counts as too thin above this error.
VISIBLE = 1e-3
# Without `tol`, a fault of the wavelet or of `pml_freq` is reported above this error.
FAINT = 1e-4
# With fewer nodes per wavelength than these, waves barely move: they are above about 0.7 of the
# mesh's cutoff frequency.
LEAST_NODES_AT_ORDER_2 = 4.5
LEAST_NODES_AT_HIGH_ORDER = 3.8
# A wavelet has a jump if it starts at more than this fraction of its peak.
ABRUPT = 3e-3
# A smooth pulse has almost no energy outside these multiples of its dominant frequency.
MAIN_BAND = 0.2, 3.0
# Retuning is tried if `pml_freq` and the dominant frequency differ by more than this factor.
MISTUNED = 2.0
GRAZING = math.radians(70)  # from the normal
# A PML of more wavelengths than this is not blamed for being too thin.
THICK = 1.0
# Angles of incidence are computed for at most this many sources and as many receivers.
MOST_POINTS = 64


@dataclass(frozen=True, eq=False)
class Symptoms:
    """What is known of a run's error, from a measurement or else from the prediction.

    Attributes
    ----------
    error : float or None
    is_measured : bool
    spectrum : EnergySpectrum or None
        Of the error.
    side_errors : mapping
        Empty if they are not known.
    retuned_error : float or None
        Measured with the layer tuned to the dominant frequency.
    is_rounding : bool
        Whether the measured error is no more than the run's rounding.
    advice : Advice or None
    is_profile_at_fault : bool
        Whether the same kind of layer is predicted to gain little from being thicker.
    """

    error: float | None
    is_measured: bool = False
    spectrum: EnergySpectrum | None = None
    side_errors: Mapping[str, float] = field(default_factory=dict)
    retuned_error: float | None = None
    is_rounding: bool = False
    advice: Advice | None = None
    is_profile_at_fault: bool = False


def dominant_frequency(facts: Facts) -> float | None:
    """Return the frequency that halves the sources' energy, or None if it is unknown or 0."""
    spectrum = source_spectrum(facts)
    return (spectrum.quantile(0.5) or None) if spectrum else None


def better_tuning(facts: Facts) -> float | None:
    """Return the dominant frequency to two digits if the PML is tuned far from it, or else None."""
    dominant, tuned = dominant_frequency(facts), facts.tuned_frequency
    if dominant is None or tuned is None or dominant / MISTUNED <= tuned <= dominant * MISTUNED:
        return None
    return float(f"{dominant:.2g}")


def findings_of(facts: Facts, symptoms: Symptoms, tol: float | None) -> tuple[Finding, ...]:
    """Return the causes of the error of a run whose field stays bounded.

    Whatever lies in the absorbing layer is always named. The other causes are looked for only if
    the error is above `tol` or, without that, above FAINT or VISIBLE.
    """
    findings = list(_things_in_the_layer(facts, symptoms))
    error = symptoms.error
    if error is None or (tol and error <= tol):
        return tuple(findings)
    if symptoms.is_rounding:
        return (*findings, *_rounding(facts, error))
    if error <= (tol or FAINT):
        return tuple(findings)
    findings += _wavelet_faults(facts, symptoms)
    is_explained = bool(findings)
    if symptoms.retuned_error is not None and symptoms.retuned_error < error / 2:
        error = symptoms.retuned_error
        findings.append(_mistuned(facts, f", which measured {error:.1e}"))
    elif not symptoms.is_measured and _is_tuned_far_too_high(facts):
        return (*findings, _mistuned(facts, ""))
    if not is_explained and error > (tol or VISIBLE):
        findings += _weak_layers(facts, symptoms, tol or VISIBLE)
    return tuple(findings)


def listed(names: Sequence[str]) -> str:
    """Join names as in "top, left and right"."""
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]


def _sides_named(sides: Sequence[str]) -> str:
    return f"the {listed(sides)} side{'s' if len(sides) > 1 else ''}"


def _things_in_the_layer(facts: Facts, symptoms: Symptoms) -> Iterator[Finding]:
    """Yield findings for sources, receivers and changes of material inside an absorbing layer."""
    for thing, points in (("source", facts.sources), ("receiver", facts.receivers)):
        sides = facts.sides_holding(points)
        if points is None or not sides:
            continue
        side = min(sides, key=lambda side: facts.depths(side, points).min())
        cells = math.ceil(-facts.depths(side, points).min()) + 2
        distance = cells * facts.spacing[facts.axis_of(side)]
        yield Finding(
            f"{thing}-in-layer",
            f"A {'source' if thing == 'source' else 'receiver or monitor'} lies inside the "
            f"absorbing layer of {_sides_named(sides)}, where the field is not the physical one.",
            f"Move it inwards by {distance:.3g} ({cells} cells), or extend the domain by as much.",
            sides,
        )
    if facts.changing_sides:
        remedy = "End the structure before the layer, or let it run straight through."
        yield Finding(
            "structure",
            f"The medium changes inside the absorbing layer of "
            f"{_sides_named(facts.changing_sides)}. A PML is matched only to a medium that is "
            "constant along its normal.",
            f"{remedy} {widening_remedy(symptoms.advice)}" if symptoms.advice else remedy,
            facts.changing_sides,
        )


def _rounding(facts: Facts, error: float) -> Iterator[Finding]:
    """Yield a finding for an `error` that is rounding, if double precision would lower it."""
    if facts.rounding > np.finfo(float).eps and error > facts.rounding / 10:
        yield Finding(
            "rounding",
            "The error is the rounding of single precision, and the boundary reflects less.",
            "No layer can lower it. Run in double precision if you need less.",
        )


def _wavelet_faults(facts: Facts, symptoms: Symptoms) -> Iterator[Finding]:
    """Yield a finding if the error is due to a jump in the wavelet, or to too coarse a mesh."""
    source, dominant = source_spectrum(facts), dominant_frequency(facts)
    if source is None or dominant is None:
        return
    nodes = LEAST_NODES_AT_ORDER_2 if facts.order == 2 else LEAST_NODES_AT_HIGH_ORDER
    highest = facts.speeds[0] / (nodes * max(facts.spacing))
    low, high = MAIN_BAND[0] * dominant, min(MAIN_BAND[1] * dominant, highest)
    errors = symptoms.spectrum
    # A jump has energy at all frequencies, so it is the cause only where the main band is carried.
    onset = onset_of(facts, dominant)
    is_coarse = source.share(highest) > 0.1
    if onset > ABRUPT and not is_coarse and errors and errors.share(low, high) < 0.5:
        yield Finding(
            "abrupt-wavelet",
            f"The wavelet starts abruptly, at {onset:.1%} of its peak. Most of the error lies "
            "outside its main band, in waves that the jump makes and that no layer absorbs well.",
            f"Delay the pulse so that its peak comes after t = {1.5 / dominant:.2g}, or switch it "
            f"on smoothly over {3 / dominant:.2g}.",
        )
    elif (errors.share(highest) > 0.5) if errors else is_coarse:
        needed = max(source.quantile(0.999 if onset <= ABRUPT else 0.9), 1.5 * highest)
        yield Finding(
            "coarse-mesh",
            f"The mesh cannot carry the wavelet: above the frequency {highest:.3g} the slowest "
            f"waves have under {nodes:g} nodes per wavelength, and no layer absorbs them well.",
            f"Use a spacing of {facts.speeds[0] / (nodes * needed):.2g} or less, or filter the "
            f"wavelet to below {highest:.3g}.",
        )


def _is_tuned_far_too_high(facts: Facts) -> bool:
    """Return whether the PML is tuned far above the wavelet's dominant frequency.

    A PML absorbs little below its tuned frequency, whereas tuning it too low costs little.
    """
    return (facts.tuned_frequency or 0) > 2 * MISTUNED * (better_tuning(facts) or math.inf)


def _mistuned(facts: Facts, outcome: str) -> Finding:
    """Return the finding for a wrong `pml_freq`. `outcome` is a clause that ends its remedy."""
    frequency = better_tuning(facts)
    return Finding(
        "pml-freq",
        f"`pml_freq` is {facts.tuned_frequency:.3g}, far from the wavelet's dominant frequency.",
        f"Pass `pml_freq={frequency:.12g}`{outcome}.",
    )


def incidence(facts: Facts, side: str) -> float:
    """Return the angle of incidence, in radians, that a quarter of the side's reflections exceed.

    The rays are straight, from each source to the middle of the layer and on to each receiver that
    they reach within the run.
    """
    if facts.sources is None or facts.receivers is None:
        return 0.0
    sources, receivers = (
        x[spread_indices(len(x), MOST_POINTS)] for x in (facts.sources, facts.receivers)
    )
    axis = facts.axis_of(side)
    cells = facts.depths(side, sources)[:, None] + facts.depths(side, receivers)
    across = (cells + facts.widths[side]) * facts.spacing[axis]
    offsets = np.delete((sources[:, None] - receivers) * facts.spacing, axis, axis=-1)
    along = np.linalg.norm(offsets, axis=-1)
    arrives = np.hypot(along, across) < facts.speeds[1] * facts.step * facts.steps
    return float(np.quantile(np.arctan2(along, across)[arrives], 0.75)) if arrives.any() else 0.0


def main_sides(side_errors: Mapping[str, float]) -> list[str]:
    """Return the worst side, followed by those that make at least a third as much error."""
    ranked = sorted(side_errors, key=lambda side: -side_errors[side])
    return [side for side in ranked if 3 * side_errors[side] >= side_errors[ranked[0]]]


def _weak_layers(facts: Facts, symptoms: Symptoms, allowed: float) -> Iterator[Finding]:
    """Yield why the worst sides reflect: grazing waves, a thin layer or a poor profile.

    If some sides are grazed, the others are named only if their error together exceeds `allowed`.
    """
    sides = main_sides(symptoms.side_errors) or list(facts.absorbing)
    grazed = tuple(side for side in sides if incidence(facts, side) > GRAZING)
    others = tuple(side for side in sides if side not in grazed)
    remedy = widening_remedy(symptoms.advice)
    if grazed:
        angle = math.degrees(max(incidence(facts, side) for side in grazed))
        yield Finding(
            "grazing",
            f"Waves graze {_sides_named(grazed)}, at {angle:.0f}° from the normal and more, where "
            "a layer absorbs little.",
            remedy if symptoms.advice else "Move that side away from the sources and receivers.",
            grazed,
        )
        if math.hypot(*(symptoms.side_errors.get(side, 0) for side in others)) <= allowed:
            return
    spectrum = symptoms.spectrum or source_spectrum(facts)
    frequency = spectrum.quantile(0.5) if spectrum else 0.0
    thickness = min(facts.widths[x] * facts.spacing[facts.axis_of(x)] for x in others)
    wavelengths = thickness * frequency / facts.speeds[1]
    if wavelengths > THICK or symptoms.is_profile_at_fault:
        evidence = (
            f"reflects although it is {wavelengths:.2g} wavelengths thick"
            if wavelengths > THICK
            else "would reflect about as much if it were twice as thick"
        )
        description = (
            f"The layer of {_sides_named(others)} {evidence}, so its profile is too weak or does "
            "not match the medium."
        )
        yield Finding("profile", description, remedy, others)
        return
    size = f": it is {wavelengths:.2g} of a wavelength at the frequency {frequency:.3g}"
    description = f"The layer of {_sides_named(others)} is too thin for the longest waves"
    yield Finding("thin-layer", f"{description}{size if frequency else ''}.", remedy, others)
