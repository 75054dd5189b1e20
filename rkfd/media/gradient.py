"""A profile whose materials vary with depth, which the continuous scheme integrates unsliced."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from rkfd.arrays import Array
from rkfd.media.profile import Loss, Profile

_COLUMNS = ("depth", "velocity", "density", "shear")
_LOSSES = ("loss", "shear_loss")


@dataclass(frozen=True, eq=False)
class Gradient:
    """A smoothly varying exterior at one frequency, from depth 0 on the cut to `bottom`.

    Its densities are relative to the half-space's.
    """

    profile: Profile
    bottom: float
    frequency: float
    shift: complex  # k_inf², which turns an eigenvalue λ of A into one of T

    def at(self, depths: Array) -> tuple[Array, Array, Array]:
        """Return (k², the density, the S wave's k²), each in the shape of `depths`.

        The last is 0 in a fluid.
        """
        materials = self.profile.just_below(depths.ravel())
        k, shear_k = materials.wave_numbers(self.frequency)
        shape = depths.shape
        return (k**2).reshape(shape), materials.density.reshape(shape), (shear_k**2).reshape(shape)

    def inverse_qs(self, depths: Array) -> list[Array]:
        """Return 1/Q at `depths` for each wave, P or S, whose loss the profile gives as a Q."""
        profile, materials = self.profile, self.profile.just_below(depths.ravel())
        pairs = ((profile.loss, materials.loss), (profile.shear_loss, materials.shear_loss))
        return [loss.reshape(depths.shape) for given, loss in pairs if given and given.is_q]

    def entries(self) -> dict[str, Any]:
        """Return the arrays and numbers to store in a result file, which `gradient_from` reads
        back."""
        profile = self.profile
        stored = {name: getattr(profile, name) for name in (*_COLUMNS, "power")}
        for name in _LOSSES:
            loss = getattr(profile, name)
            if loss:
                stored |= {name: loss.values, f"{name}_is_q": loss.is_q}
        stored |= {"bottom": self.bottom, "frequency": self.frequency, "shift": self.shift}
        return {f"gradient_{name}": value for name, value in stored.items() if value is not None}


def gradient_from(entries: Mapping[str, Any]) -> Gradient | None:
    """Rebuild a `Gradient` from a result file's entries, or return None if they hold none."""
    stored = {
        name.removeprefix("gradient_"): value
        for name, value in entries.items()
        if name.startswith("gradient_")
    }
    if not stored:
        return None
    columns = {name: stored[name] for name in (*_COLUMNS, "power") if name in stored}
    losses: dict[str, Any] = {
        name: Loss(stored[name], stored[f"{name}_is_q"]) for name in _LOSSES if name in stored
    }
    return Gradient(
        Profile(**columns | losses), stored["bottom"], stored["frequency"], stored["shift"]
    )
