"""Notes on what no PML can fix: the mesh's top frequencies, waves outside a band, and growth."""

import math
from collections.abc import Mapping

import numpy as np

from rkfd.cpml.profile import LayerProfile
from rkfd.physics.in_time.band import band_of
from rkfd.physics.in_time.wavelet import Wavelet
from rkfd.problems.transient.memo import Memo
from rkfd.problems.transient.prediction import Prediction, Predictor
from rkfd.problems.transient.problem import Transient

# Above this fraction of the mesh's highest frequency, waves barely move.
NEAR_THE_TOP = 0.7
# Growth is not reported if it sets in after more than this many times the run's duration.
LONGEST_RUN = 1000


def limiting_cause(predictor: Predictor, prediction: Prediction) -> str:
    """Return a message if something other than its width limits the worst side, or else "".

    That is so if most of its error lies at the frequencies of backward modes, or near the highest
    frequency that the mesh carries.
    """
    name, side = max(prediction.sides.items(), key=lambda pair: pair[1].error)
    cycle = 2 * math.pi * predictor.problem.step  # converts cycles per unit time to radians a step

    def is_mostly_above(omega: float) -> bool:
        return bool(side.shares[side.frequencies * cycle > omega].sum() > 0.5)

    modes = predictor.backward_modes(name)
    # The γ² of a backward mode that travels lies just under the negative axis.
    backward = modes.omega[np.angle(modes.squares) < -2]
    if len(backward) and is_mostly_above(0.95 * backward.min()) and side.error > 1e-4:
        return (
            f"The {name} side has modes whose phase runs backwards, from the frequency "
            f"{backward.min() / cycle:.3g} up. No PML absorbs those, it can only delay them: keep "
            "the wavelet below that, or lengthen the model."
        )
    top = float(predictor.model(name).tops[0])
    if not is_mostly_above(NEAR_THE_TOP * top):
        return ""
    return (
        f"Most of the error lies near the frequency {top / cycle:.3g}, the highest that the mesh "
        f"carries on the {name} side. Waves there barely move, and no PML absorbs them well: "
        "filter the wavelet below it, or use a finer mesh."
    )


def band_notes(predictor: Predictor, profiles: Mapping[str, LayerProfile]) -> list[str]:
    """Return a note on the error outside the band, if the source is given as a band."""
    problem = predictor.problem
    if problem.source.kind != "band":
        return []
    impulse = Wavelet("wavelet", np.ones(1), problem.source.steps)
    wide = Predictor(problem, band_of(impulse, problem.solver.source_power), Memo())
    error = wide.predict({name: x.recursion for name, x in profiles.items()}, impulse).error
    return [
        "The error holds for a wavelet inside the band, and not for one with energy outside it: an "
        f"impulse would have an error of about {error:.0e}. Filter such a wavelet first, or give "
        "it as the source."
    ]


def safe_duration(problem: Transient, prediction: Prediction) -> float | None:
    """Return the longest duration for which no backward mode grows past the predicted error.

    It is in the config's unit of time, and is None if there is no growth within LONGEST_RUN runs.
    """
    steps, lives = problem.source.steps, prediction.lifetimes.values()
    safe = min((life.steps for life in lives), default=math.inf)
    if safe > LONGEST_RUN * steps:
        return None
    if 2 * max(life.grown for life in lives) ** 2 < prediction.error**2:
        safe = max(safe, steps)  # the reflection is still the larger part when this run ends
    return safe * problem.step


def growth_notes(problem: Transient, prediction: Prediction) -> list[str]:
    """Return a warning if a backward mode may grow in a long run, or else an empty list."""
    safe = safe_duration(problem, prediction)
    if safe is None:
        return []
    limit = LONGEST_RUN * problem.source.steps
    names = [name for name, life in prediction.lifetimes.items() if life.steps <= limit]
    return [
        f"{', '.join(names)}: the PML amplifies a mode whose phase runs backwards, so the field "
        f"may grow in a run longer than {safe:.3g}, which is {safe / problem.duration:.2g} times "
        "this one. The error includes what grows in this run. For a longer one, fit for its "
        "duration."
    ]
