"""Which arguments of a Deepwave call rkfd supports. Any other call keeps the default PML."""

import inspect
import re
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from typing import Any

from rkfd.adapters.reading import CannotFit

# Arguments that rkfd reads, or that have no bearing on the boundary.
UNDERSTOOD = """
    grid_spacing dt nt accuracy pml_width pml_freq max_vel courant_number boundary surface_method
    survey_pad origin initial_state sources receivers bg_receivers
    v rho q lamb mu buoyancy c11 c13 c33 c55 c66 q_freq q_n_mechanisms q_band
    scatter dv drho dlamb dmu dbuoyancy
    location_interpolation location_interpolation_halfwidth
    freq_taper_frac time_pad_frac time_taper model_gradient_sampling_interval checkpoint_segments
    forward_callback backward_callback callback_frequency backward_callback_needs_forward_wavefield
    check_output_finite backend python_backend storage storage_mode storage_path storage_compression
""".split()  # noqa: SIM905
# And those that hold sources, receivers or initial wavefields.
SURVEY_OR_STATE = re.compile(
    r"(source|(bg_|sc_)?receiver)_(amplitudes|locations|mask)(_\w+)?|\w+_(0|m1)"
)


@cache
def defaults_of(propagator: str) -> Mapping[str, Any]:
    """Return the default of each parameter of the Deepwave propagator with this name."""
    parameters = inspect.signature(
        getattr(import_module(f"deepwave.{propagator}"), propagator)
    ).parameters
    return {name: parameter.default for name, parameter in parameters.items()}


def check_options(propagator: str, options: Mapping[str, Any]) -> None:
    """Raise `CannotFit` if an argument that rkfd does not understand is not at its default."""
    for name, default in defaults_of(propagator).items():
        value = options.get(name, default)
        is_default = value is default or (isinstance(value, int | float | str) and value == default)
        if not (is_default or name in UNDERSTOOD or SURVEY_OR_STATE.fullmatch(name)):
            raise CannotFit(f"the run sets `{name}`, which a fitted PML does not take into account")
