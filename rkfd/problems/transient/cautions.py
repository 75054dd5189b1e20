"""What no layer can do: the mesh's highest frequencies, waves outside a band, and late growth."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rkfd.cpml.profile import LayerProfile
from rkfd.layered.lifetime import lifetime
from rkfd.problems.transient.layers import Sides, combined
from rkfd.problems.transient.problem import Transient
from rkfd.problems.transient.side_fit import Fitted, SideErrors

NEAR_THE_TOP = 0.7  # of the highest frequency that the mesh carries: waves above it barely move
BACKWARD, BELOW = 2.0, 0.05  # −arg λ of a mode that runs backwards; and the reach of its echo in ω
FELT = 1e-4  # an error under which such modes are not worth naming
LONGEST_RUN = 1000  # durations: growth that sets in later is not told of


class Growth(NamedTuple):
    error: float  # with what has grown by the end of the run
    safe_duration: float | None
    warnings: list[str]


def limits_of(problem: Transient, sides: Sides, fitted: Mapping[str, Fitted]) -> str:
    """Why the worst side is no better, where more cells are not the remedy."""
    name = max(fitted, key=lambda name: max(fitted[name].errors))
    fit = sides[name]
    omega, parts = (
        fit.echo.omega,
        fit.echo.by_frequency(fit.echo.error(fitted[name].profile.recursion)),
    )
    top = float(fit.twins[0].tops[0])
    backward = fit.backward.omega[np.angle(fit.backward.squares) < -BACKWARD]
    if (
        len(backward)
        and parts[omega > (1 - BELOW) * backward.min()].sum() > parts.sum() / 2
        and max(fitted[name].errors) > FELT
    ):
        return (
            f"The {name} side has modes whose phase runs backwards, from the frequency "
            f"{backward.min() / (2 * math.pi * problem.step):.3g} up. No layer absorbs those, it "
            "can only delay them: keep the wavelet below that, or lengthen the model."
        )
    if parts[omega > NEAR_THE_TOP * top].sum() <= parts.sum() / 2:
        return ""
    return (
        f"Most of the error lies near the frequency {top / (2 * math.pi * problem.step):.3g}, the "
        f"highest that the mesh carries on the {name} side. Waves there barely move, and no layer "
        "absorbs them well: filter the wavelet below it, or use a smaller `h`."
    )


def blind_spots(problem: Transient) -> tuple[str, ...]:
    return tuple(
        f"Metal hides most of the {name} side. Receivers in its shadow, or on its edge, hear "
        "little, so their error is only a rough guess. Measure it with `verify`."
        for name in problem.hidden_sides[:1]
    )


def band_notes(problem: Transient, sides: Sides, profiles: Mapping[str, LayerProfile]) -> list[str]:
    if problem.source.kind != "band":
        return []
    errors = {
        name: SideErrors(fit.echo.impulse_error(profiles[name].recursion), 0)
        for name, fit in sides.items()
    }
    return [
        "The error holds for a wavelet inside the band, and not for one with energy outside it: an "
        f"impulse would err by about {combined(problem, errors):.0e}. Filter such a wavelet first, "
        "or give it as the source."
    ]


def growth_of(
    problem: Transient, sides: Sides, profiles: Mapping[str, LayerProfile], error: float
) -> Growth:
    steps, lives = problem.source.steps, {}
    for side in problem.open_sides if problem.equation.has_backward_waves else ():
        fit, opposite = (
            sides[side.name],
            profiles.get(problem.sides_of(side.axis)[side.end + 1].name),
        )
        layers = [profiles[side.name], *filter(None, [opposite])]
        lives[side.name] = lifetime(fit.twins[0], problem.layout, fit.backward, layers, error)
    names = [name for name, life in lives.items() if life.steps < LONGEST_RUN * steps]
    if not names:
        return Growth(error, None, [])
    safe = min(life.steps for life in lives.values())
    grown = max(life.grown for life in lives.values())
    safe = max(safe, steps) if grown < error else safe  # the echo itself holds for this run
    advice = (
        "Fit for the duration of a longer one" if safe >= steps else "Check it with `rkfd solve`"
    )
    warning = (
        f"{', '.join(names)}: the layer amplifies a mode whose phase runs backwards, so the field "
        f"may grow in a run longer than {safe * problem.step:.3g}, which is {safe / steps:.2g} "
        f"times this one. {advice}."
    )
    return Growth(float(np.hypot(error, grown)), safe * problem.step, [warning])
