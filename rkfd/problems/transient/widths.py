"""Search for the thinnest PML on each side that meets a target error."""

import math
from collections.abc import Callable, Mapping, Sequence

from rkfd import limits
from rkfd.cpml.fit import Fitted
from rkfd.problems.transient.prediction import Predictor
from rkfd.problems.transient.side_fit import AMPLE, FEWEST_CELLS, SideFit
from rkfd.problems.transient.verdict import FINEST
from rkfd.progress import Progress, Stop, quiet

# Each cell is assumed to gain this many decimal digits, until two widths give the actual rate.
DIGITS_PER_CELL = 0.55


class Search:
    """A search over the PML widths of one problem. `stopped` says why `progress` ended it early."""

    def __init__(self, fits: Mapping[str, SideFit], progress: Progress = quiet) -> None:
        self.fits, self.stopped, self._progress = fits, "", progress
        self.is_reached = False  # whether the last search for the thinnest layers met its aim

    def of_widths(self, widths: Mapping[str, int], ample: float = AMPLE) -> dict[str, Fitted]:
        """Return each side's PML at its given width. `ample` is as for `SideFit.fit`."""
        return {name: self._fit(name, widths[name], ample) for name in self.fits}

    def thinnest(
        self,
        aim: float,
        survey: Predictor | None,
        anywhere: Predictor | None = None,
        most: int = limits.LAYER_CELLS,
    ) -> dict[str, Fitted]:
        """Return the thinnest PMLs, of up to `most` cells, that meet `aim`, or else the best found.

        `survey` predicts the error for the run's survey, and `anywhere` for sources anywhere. At
        least one must be given. Each side is allowed an equal part of the squared error. With
        `survey` alone, one part for each axis is tried first, because a source is near only one
        side of each axis.
        """
        tests, sides = list(filter(None, (survey, anywhere))), len(self.fits)
        shares = sides if anywhere else min(len(tests[0].problem.axes), sides)
        while True:
            layers = self._each(max(aim / math.sqrt(shares), FINEST), tests, most)
            is_last = shares == sides or not self.is_reached
            if survey:
                recursions = {name: layer.profile.recursion for name, layer in layers.items()}
                self.is_reached = survey.predict(recursions).error <= aim
            if self.is_reached or is_last:
                return layers
            shares = sides

    def common_width(self, aim: float, tests: Sequence[Predictor], most: int) -> int | None:
        """Return the fewest cells, the same on every side, that meet `aim` in all `tests`.

        The result is None if no width of up to `most` cells was found to meet it.
        """

        def error(cells: int) -> float:
            layers = self.of_widths(dict.fromkeys(self.fits, cells), _ample_error(aim))
            recursions = {name: layer.profile.recursion for name, layer in layers.items()}
            return max(test.predict(recursions).error for test in tests)

        n = self._width(error, aim, _first_guess(aim, most), most)
        return n if error(n) <= aim else None

    def ample(self, aim: float, most: int) -> dict[str, Fitted]:
        """Return the thinnest PMLs, of up to `most` cells, whose training error meets `aim`."""
        return self._each(aim, [], most)

    def _each(self, aim: float, tests: Sequence[Predictor], most: int) -> dict[str, Fitted]:
        """Return each side's thinnest PML that meets `aim` in all `tests`, or else in training.

        The training error is used only if `tests` is empty.
        """
        ample = _ample_error(aim)
        layers, self.is_reached = {}, True
        failed_widths: dict[SideFit, int] = {}  # so that an identical side is not searched again
        n = _first_guess(aim, most)
        for name in self.fits:

            def error(cells: int, name: str = name) -> float:
                profile, trained = self._fit(name, cells, ample)
                return max((x.side(name, profile.recursion).error for x in tests), default=trained)

            n = failed_widths.get(self.fits[name]) or self._width(error, aim, n, most)
            layers[name] = self._fit(name, n, ample)
            if error(n) > aim:  # the other sides need not be much better than this one
                self.is_reached, aim = False, max(aim, error(n) / 2)
                failed_widths[self.fits[name]] = n
        return layers

    def _fit(self, name: str, n: int, ample: float) -> Fitted:
        """Fit n cells to the named side, reporting progress and stopping if that asks to."""

        def is_over() -> bool:
            try:
                self._progress(f"{name}: fitting a width of {n}", can_stop=True)
            except Stop as reason:
                self.stopped = str(reason)
            return bool(self.stopped)

        return self.fits[name].fit(n, ample, is_over)

    def _width(self, error: Callable[[int], float], aim: float, n: int, most: int) -> int:
        """Find the least width that meets `aim`, by the secant method on log(error) from n cells.

        If none does, return the least width whose error is close to the best found.
        """
        digits: dict[int, float] = {}  # by which each width that was tried misses the aim
        while n not in digits and not (digits and self.stopped):
            digits[n] = math.log10(max(error(n), 1e-300) / aim)
            other = min(set(digits) - {n}, key=lambda tried: abs(tried - n), default=None)
            gain = DIGITS_PER_CELL if other is None else (digits[other] - digits[n]) / (n - other)
            enough = [tried for tried, miss in digits.items() if miss <= 0]
            if enough:
                best = min(enough)
                too_few = max((tried for tried in digits if tried < best), default=0)
                spare = math.floor(-digits[best] / (gain if gain > 0 else DIGITS_PER_CELL))
                n = max(best - spare, too_few + 1)
            elif gain * _cells_left(n, other, most) >= digits[n]:
                n = min(n + math.ceil(digits[n] / gain), 2 * n + 2, most)
            elif other is None or 2 * other > n + 2:
                # Close widths tell little of the gain, so the search ends only after a long step.
                n = min(2 * n, most)
        enough = [tried for tried, miss in digits.items() if miss <= 0]
        nearly_best = (n for n, miss in digits.items() if miss <= min(digits.values()) + 0.1)
        return min(enough or nearly_best)


def _ample_error(aim: float) -> float:
    """Return the training error that is enough for a fit in a search for `aim`.

    It is a power of ten, so that searches for different aims share their fits.
    """
    return min(10.0 ** math.floor(math.log10(aim / 10)), AMPLE)


def _first_guess(aim: float, most: int) -> int:
    """Return the width, from 1 to `most` cells, at which a search for the error `aim` starts."""
    return min(max(round(-math.log10(aim) / DIGITS_PER_CELL) - 1, 1), most)


def _cells_left(n: int, other: int | None, most: int) -> float:
    """Return what widening a PML from n cells to `most` gains, counted in cells.

    A cell counts as the mean gain in digits per cell between the widths `other` and n. The
    error of a PML that is already wide falls like a power of its width, so that each further
    cell gains less.
    """
    if other is None or n <= 2 * FEWEST_CELLS:
        return most - n
    return (n - other) / math.log(n / other) * math.log(most / n)
