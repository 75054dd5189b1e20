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

MOST_PERIODS = 64  # the most that may be joined to make a whole number of steps
# A Bloch wave that decays less than this in a period is chosen by the direction of its power.
LOSSLESS = 1e-9
NEARLY_CLOSED = 1e-4  # a transfer matrix this close to ±I loses digits in double precision
CLOSED = 1e-9  # a band gap this narrow comes only from rounding the input
BAND_SCAN = 20_000  # the points of an interval that are searched for a band edge


@dataclass(frozen=True, eq=False, kw_only=True)
class Periodic(Flat):
    """Flat scalar layers, of which the last `period` repeat for ever.

    `behind` is the density of the first layer of a period.
    """

    NAME = "periodic"

    period: int

    @classmethod
    def read(cls, context: Context, stack: Stack) -> Exterior | None:
        """Return the config's layers and one period of its endless stack; None if it has none."""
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
        """Return the admittance behind the listed layers for each λ: that of the Bloch wave.

        It is the wave that decays, or else that carries power outwards. A mode that dies out before
        it gets there is given 0.
        """
        admittance = np.zeros(len(points), np.result_type(points, complex))
        reach = np.flatnonzero(points.real <= highest_to_reach(self)[-1])
        check_work(len(reach) * self.period * THICK_LAYER)
        with np.errstate(all="ignore"):
            admittance[reach] = self._bloch_admittance(points[reach] + 0j)
        return admittance if np.iscomplexobj(points) or not self.is_lossless else admittance.real

    def field_ratios(self, points: Array, x: Array) -> Array:
        """Return u(x)/u(0) as len(x) × len(points), in the layers and the endless stack."""
        cover = self._part(slice(None, -self.period), self.gradient)
        with np.errstate(all="ignore"):
            return cover.ratios_over(self._bloch_admittance, self._bloch_ratios, points + 0j, x)

    def _bloch_ratios(self, points: Array, distances: Array) -> Array:
        """Return the field in the endless stack relative to its top, as distances × points."""
        one = self._part(slice(-self.period, None), None)
        length = float(one.thicknesses.sum())
        periods, within = np.divmod(distances, length)
        places = np.append(within, length)
        ratios = layer_ratios(one, self._bloch_admittance, self.behind, points, places)
        return ratios[:-1] * ratios[-1] ** periods[:, None]

    def _part(self, layers: slice, gradient: Gradient | None) -> Flat:
        """Return a `Flat` exterior made of this slice of the layers, with this gradient."""
        columns = [column[layers] for column in (self.extents, self.offsets, self.densities)]
        return Flat(step=self.step, behind=self.behind, gradient=gradient, **layer_fields(columns))

    def _bloch_admittance(self, points: Array) -> Array:
        """Return the admittance of the outgoing Bloch wave at the start of a period, for each λ.

        Near a closed band gap it uses long doubles, and at one it takes the limit of small loss.
        """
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
        """Return a period's transfer matrix [[a, b], [c, d]] as the rows a, b, c, d, for each λ.

        It maps (u, flux) at the far end of the period to (u, flux) at its start, and is scaled by a
        positive factor against overflow.
        """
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
            cells = extent - 1 if h else extent
            if cells:
                rate, wave_admittance, sign = layer_wave(shifted, h)
                turn, fall = (
                    np.exp(1j * cells * rate.imag) * sign**cells,
                    np.expm1(-2 * cells * rate),
                )
                cosh, sinh = turn * (1 + fall / 2), -turn * fall / 2
                ratio = np.divide(
                    sinh,
                    wave_admittance,
                    out=turn * sign * cells * (h or 1),
                    where=wave_admittance != 0,
                )
                field, flux = (
                    cosh * field + ratio * flux,
                    wave_admittance * sinh * field + cosh * flux,
                )
            flux = (flux + h / 2 * shifted * field) / density
            size = np.abs(field).sum(axis=0) + np.abs(flux[1])
            field, flux = field / size, flux / size
        return np.concatenate([field, flux])

    def _eigenvector(self, points: Array) -> tuple[Array, Array]:
        """Return flux/field of the outgoing eigenvector of a period's transfer matrix, for each λ.

        The second result is the matrix's relative distance from a multiple of I. Where that is
        tiny, a band gap has closed and the eigenvector is ill-conditioned.
        """
        (a, b, c, d), sector = self._transfer(points), self.sectors(points)
        mean, half_gap = (a + d) / 2, (a - d) / 2
        discriminant = half_gap**2 + b * c
        root = np.sqrt(discriminant)
        # The sign of the Bloch phase does not show which way the power flows; the flux does.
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
        """A length scale: the period, or 1/√max|offset| if that is less."""
        length = float(self.thicknesses[-self.period :].sum())
        return length / max(1.0, length * float(np.abs(self.offsets).max()) ** 0.5)

    def dtn_and_phase(self, points: Array) -> tuple[Array, Array]:
        """Return f, and a complex phase that turns at the band edges as well as at the poles."""
        values, phases = super().dtn_and_phase(points)
        a, b, c, d = self._transfer(points + 0j)
        with np.errstate(all="ignore"):  # these vanish at the edges of even the narrowest band
            band_phases = np.log(b) + np.log((a - d) ** 2 / 4 + b * c)
        return values, (phases if np.iscomplexobj(phases) else 1j * phases) + band_phases

    def extended_dtn(self, points: Array) -> Array | None:
        return None

    @property
    def branch_points(self) -> tuple[float, ...]:
        return ()

    def interval_obstacle(self, spectrum: Spectrum) -> str | None:
        """Return a message if a lossless stack has a band edge in an interval, or else None."""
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

    def part_with_gain(self, shift: complex) -> str | None:
        return "a layer" if amplifies(shift, self.offsets, self.densities) else None

    def resonances(self, lowest: float) -> Array | None:
        return None


def _whole_steps(context: Context, period: LayerList, step: float) -> LayerList:
    """Return the layers of the fewest periods that span a whole number of mesh steps.

    Only such a run repeats on the mesh. With `step` = 0, `period` is returned unchanged. The config
    is refused if no such run is short enough.
    """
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
