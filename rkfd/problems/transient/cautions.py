"""What no PML can do: the mesh's highest frequencies, waves outside a band, and late growth."""

import math
from collections.abc import Mapping

import numpy as np

from rkfd.cpml.profile import LayerProfile
from rkfd.physics.in_time.band import band_of
from rkfd.physics.in_time.wavelet import Wavelet
from rkfd.problems.transient.memo import Memo
from rkfd.problems.transient.prediction import Prediction, Predictor
from rkfd.problems.transient.problem import Transient

NEAR_THE_TOP = 0.7  # of the highest frequency that the mesh carries: waves above it barely move
LONGEST_RUN = 1000  # durations: growth that sets in later is not reported


def limit_of(predictor: Predictor, prediction: Prediction) -> str:
    """Why the worst side is no better, where more cells are not the remedy; or else ""."""
    name, side = max(prediction.sides.items(), key=lambda pair: pair[1].error)
    cycle = 2 * math.pi * predictor.problem.step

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
        "filter the wavelet below it, or use a smaller `h`."
    )


def band_notes(predictor: Predictor, profiles: Mapping[str, LayerProfile]) -> list[str]:
    """For a source that is given as a band: what the error would be outside it."""
    problem = predictor.problem
    if problem.source.kind != "band":
        return []
    impulse = Wavelet("wavelet", np.ones(1), problem.source.steps)
    wide = Predictor(problem, band_of(impulse, problem.solver.source_power), Memo())
    error = wide.predict({name: x.recursion for name, x in profiles.items()}, impulse).error
    return [
        "The error holds for a wavelet inside the band, and not for one with energy outside it: an "
        f"impulse would err by about {error:.0e}. Filter such a wavelet first, or give it as the "
        "source."
    ]


def safe_duration(problem: Transient, prediction: Prediction) -> float | None:
    """The longest run in which no backward mode grows past the error, in the unit of the step."""
    steps, lives = problem.source.steps, prediction.lifetimes.values()
    safe = min((life.steps for life in lives), default=math.inf)
    if safe > LONGEST_RUN * steps:
        return None
    if 2 * max(life.grown for life in lives) ** 2 < prediction.error**2:
        safe = max(safe, steps)  # the reflection is still the larger part when this run ends
    return safe * problem.step


def growth_notes(problem: Transient, prediction: Prediction) -> list[str]:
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
