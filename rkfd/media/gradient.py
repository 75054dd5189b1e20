"""A profile with gradients, as the continuous scheme takes it: exactly, and not in slices."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from rkfd.arrays import Array
from rkfd.media.profile import Loss, Profile

_COLUMNS = ("depth", "velocity", "density", "shear")
_LOSSES = ("loss", "shear_loss")


@dataclass(frozen=True, eq=False)
class Gradient:
    """Depth runs from 0 on the cut to `bottom`. Densities are over the half-space's."""

    profile: Profile
    bottom: float
    frequency: float
    shift: complex  # k_inf², so that t = λ + shift

    def at(self, depths: Array) -> tuple[Array, Array, Array]:
        """k², the density, and k_s² (0 in a fluid), in the shape of `depths`."""
        found = self.profile.just_below(depths.ravel())
        k, shear_k = found.wave_numbers(self.frequency)
        shape = depths.shape
        return (k**2).reshape(shape), found.density.reshape(shape), (shear_k**2).reshape(shape)

    def inverse_qs(self, depths: Array) -> list[Array]:
        """1/Q of each wave that the profile gives a Q, in the shape of `depths`."""
        profile, materials = self.profile, self.profile.just_below(depths.ravel())
        pairs = ((profile.loss, materials.loss), (profile.shear_loss, materials.shear_loss))
        return [loss.reshape(depths.shape) for given, loss in pairs if given and given.is_q]

    def entries(self) -> dict[str, Any]:
        profile = self.profile
        found = {name: getattr(profile, name) for name in (*_COLUMNS, "power")}
        for name in _LOSSES:
            if loss := getattr(profile, name):
                found |= {name: loss.values, f"{name}_is_q": loss.is_q}
        found |= {"bottom": self.bottom, "frequency": self.frequency, "shift": self.shift}
        return {f"gradient_{name}": value for name, value in found.items() if value is not None}


def gradient_from(entries: Mapping[str, Any]) -> Gradient | None:
    found = {name[9:]: value for name, value in entries.items() if name.startswith("gradient_")}
    if not found:
        return None
    columns = {name: found[name] for name in (*_COLUMNS, "power") if name in found}
    losses: dict[str, Any] = {
        name: Loss(found[name], found[f"{name}_is_q"]) for name in _LOSSES if name in found
    }
    return Gradient(
        Profile(**columns | losses), found["bottom"], found["frequency"], found["shift"]
    )
