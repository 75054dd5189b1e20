"""Flat scalar layers, and then a stack that repeats for ever."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rkfd import limits
from rkfd.arrays import Array, real_if_possible
from rkfd.config.context import Context
from rkfd.exteriors.base import Exterior, amplifies, layer_fields
from rkfd.exteriors.flat import Flat
from rkfd.exteriors.layer_field import layer_ratios
from rkfd.exteriors.recurrence import THICK_LAYER, check_work, highest_to_reach, layer_wave
from rkfd.media.gradient import Gradient
from rkfd.media.layer_list import LayerList
from rkfd.media.layers import joined_layers
from rkfd.media.stack import Stack, read_step
from rkfd.transverse.spectrum import Spectrum

MOST_PERIODS = 64  # that may be joined to make a whole number of steps
LOSSLESS = 1e-9  # a Bloch wave that decays less than this a period is told by its power flow
NEARLY_CLOSED = 1e-4  # a transfer matrix this close to ±I loses digits in double precision
CLOSED = 1e-9  # a gap this narrow comes only of rounding the input
BAND_SCAN = 20_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Periodic(Flat):
    """The last `period` layers repeat behind themselves. `behind` is the first one's density."""

    NAME = "periodic"

    period: int

    @classmethod
    def read(cls, context: Context, stack: Stack) -> Exterior | None:
        if not stack.period:
            return None
        step, listed = read_step(context), stack.period
        cover = joined_layers(*stack.layers(context, step)[:3])
        depth = stack.depth(context)
        listed = _whole_steps(context, listed, step)
        densities = real_if_possible(np.nan_to_num(listed.densities, nan=1.0))
        period = joined_layers(listed.extents(context, step, depth), listed.offsets, densities)
        layers = layer_fields([np.concatenate(pair) for pair in zip(cover, period, strict=True)])
        layers["gradient"] = None if step else stack.gradient(context)
        return cls(step=step, behind=period[2][0].item(), period=len(period[0]), **layers)

    def load(self, points: Array) -> Array:
        """The admittance of the Bloch wave that decays, or else that carries power out."""
        admittance = np.zeros(len(points), np.result_type(points, complex))
        reach = np.flatnonzero(points.real <= highest_to_reach(self)[-1])
        check_work(len(reach) * self.period * THICK_LAYER)
        with np.errstate(all="ignore"):
            admittance[reach] = self._bloch_admittance(points[reach] + 0j)
        return admittance if np.iscomplexobj(points) or not self.is_lossless else admittance.real

    def field_ratios(self, points: Array, x: Array) -> Array:
        cover = self._part(slice(None, -self.period), self.gradient)
        with np.errstate(all="ignore"):
            return cover.ratios_over(self._bloch_admittance, self._bloch_ratios, points + 0j, x)

    def _bloch_ratios(self, points: Array, distances: Array) -> Array:
        """The field in the endless stack over that on entering it, as distances × points."""
        one = self._part(slice(-self.period, None), None)
        length = float(one.thicknesses.sum())
        periods, within = np.divmod(distances, length)
        places = np.append(within, length)
        ratios = layer_ratios(one, self._bloch_admittance, self.behind, points, places)
        return ratios[:-1] * ratios[-1] ** periods[:, None]

    def _part(self, layers: slice, gradient: Gradient | None) -> Flat:
        columns = [column[layers] for column in (self.extents, self.offsets, self.densities)]
        return Flat(step=self.step, behind=self.behind, gradient=gradient, **layer_fields(columns))

    def _bloch_admittance(self, points: Array) -> Array:
        admittance, openness = self._eigenvector(points)
        near = np.flatnonzero(openness < NEARLY_CLOSED)
        if len(near):
            admittance[near], openness[near] = self._eigenvector(
                points[near].astype(np.clongdouble)
            )
        closed = np.flatnonzero(openness < CLOSED)
        if len(closed):
            # At ±I every vector is an eigenvector. The limit is extrapolated from the lossy side.
            size = np.abs(points[closed]) + np.abs(self.offsets).max() + self._length**-2
            nudge = np.clongdouble(1e-8j) * np.where(self.sectors(points[closed]) < 0, -size, size)
            first, second = (self._eigenvector(points[closed] + j * nudge)[0] for j in (1, 2))
            admittance[closed] = 2 * first - second
        return admittance

    def _transfer(self, points: Array) -> Array:
        """(u, flux) on entering a period from that on leaving it, up to a positive factor."""
        h, one = points.real.dtype.type(self.step), np.ones_like(points)
        field, flux = np.array([one, 0 * one]), np.array([0 * one, one])
        densities = np.append(self.densities[-self.period :], self.behind) * points.real.dtype.type(
            1
        )
        for j in range(self.period - 1, -1, -1):
            extent, density = self.extents[j - self.period], densities[j]
            shifted = points + self.offsets[j - self.period]
            field = field + h * (density + densities[j + 1]) / 2 * flux
            flux = density * flux + h / 2 * shifted * field
            if cells := extent - 1 if h else extent:
                rate, own, sign = layer_wave(shifted, h)
                turn, fall = (
                    np.exp(1j * cells * rate.imag) * sign**cells,
                    np.expm1(-2 * cells * rate),
                )
                cosh, sinh = turn * (1 + fall / 2), -turn * fall / 2
                ratio = np.divide(sinh, own, out=turn * sign * cells * (h or 1), where=own != 0)
                field, flux = cosh * field + ratio * flux, own * sinh * field + cosh * flux
            flux = (flux + h / 2 * shifted * field) / density
            size = np.abs(field).sum(axis=0) + np.abs(flux[1])
            field, flux = field / size, flux / size
        return np.concatenate([field, flux])

    def _eigenvector(self, points: Array) -> tuple[Array, Array]:
        """Of the transfer matrix: its flux over field, and how far that is from a multiple of I."""
        (a, b, c, d), sector = self._transfer(points), self.sectors(points)
        mean, half_gap = (a + d) / 2, (a - d) / 2
        discriminant = half_gap**2 + b * c
        root = np.sqrt(discriminant)
        # The sign of the Bloch phase does not tell which way the power flows; the flux does.
        slope = np.maximum(np.abs(sector), LOSSLESS)
        passing = (discriminant.real < 0) & (
            np.abs(discriminant.imag) <= slope * np.abs(discriminant)
        )
        outgoing = (root * b.conj()).imag * np.where(sector < 0, -1, 1) > 0
        root = np.where(np.where(passing, outgoing, (root * mean.conj()).real >= 0), root, -root)
        cancels = np.abs(root - half_gap) < np.abs(root + half_gap)
        scale = abs(self.behind) * self._length  # of field over flux
        openness = (np.abs(half_gap) + np.abs(b) / scale + np.abs(c) * scale) / np.abs(mean)
        return np.where(cancels, c / (root + half_gap), (root - half_gap) / b), openness

    @cached_property
    def _length(self) -> float:
        """Of a period, or of the shortest wave in it if that is less."""
        length = float(self.thicknesses[-self.period :].sum())
        return length / max(1.0, length * float(np.abs(self.offsets).max()) ** 0.5)

    def dtn_and_phase(self, points: Array) -> tuple[Array, Array]:
        values, phases = super().dtn_and_phase(points)
        a, b, c, d = self._transfer(points + 0j)
        with np.errstate(all="ignore"):  # these vanish at the edges of even the narrowest band
            own = np.log(b) + np.log((a - d) ** 2 / 4 + b * c)
        return values, (phases if np.iscomplexobj(phases) else 1j * phases) + own

    def extended_dtn(self, points: Array) -> Array | None:
        return None

    @property
    def branch_points(self) -> tuple[float, ...]:
        return ()

    def interval_obstacle(self, spectrum: Spectrum) -> str | None:
        if spectrum.loss or np.iscomplexobj(real_if_possible(self.offsets[-self.period :])):
            return None
        for lower, upper in spectrum.intervals:
            if lower < self.deepest_well:
                places = np.linspace(lower, min(upper, self.deepest_well), BAND_SCAN)
                a, b, c, d = self._transfer(places + 0j)
                passing = ((a - d) ** 2 / 4 + b * c).real < 0
                if passing.any() and not passing.all():
                    edge = places[np.argmax(passing != passing[0])]
                    return (
                        f"the lossless stack has a band edge near λ = {edge:.6g}, a branch point "
                        "of f. Add loss, keep each interval inside one band"
                    )
        return None

    @property
    def description(self) -> str:
        return "the endless stack"

    def amplifier(self, shift: complex) -> str | None:
        return "a layer" if amplifies(shift, self.offsets, self.densities) else None

    def resonances(self, lowest: float) -> Array | None:
        return None


def _whole_steps(context: Context, period: LayerList, step: float) -> LayerList:
    """The fewest periods that hold a whole number of nodes: only those repeat on the grid."""
    node, thicknesses = period.node or context.root, period.lengths(context)
    if len(thicknesses) == 0:
        node.fail("the list is empty. Give the layers of one period.")
    if not step:
        return period
    nodes = np.arange(1, MOST_PERIODS + 1) * thicknesses.sum() / step
    whole = np.flatnonzero(np.abs(nodes - np.rint(nodes)) <= 1e-11 * nodes)
    if len(whole) == 0:
        node.fail(
            f"the period is {nodes[0]:.9g} steps long, so its nodes never repeat. Give `points`, "
            "choose an h that divides the period, or use `scheme: continuous`."
        )
    if max(nodes[whole[0]], (whole[0] + 1) * len(thicknesses)) > limits.LAYER_NODES:
        node.fail(
            f"its nodes repeat only after {whole[0] + 1} periods of {len(thicknesses):,} layers, "
            f"past the limit of {limits.LAYER_NODES:,} nodes or layers. List one period, with no "
            "`repeat`: the stack goes on for ever as it is."
        )
    columns = thicknesses, period.offsets, period.densities, period.shear
    return LayerList(node, *(np.tile(column, whole[0] + 1) for column in columns))
