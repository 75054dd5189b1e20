"""The thinnest PML on each side that meets an error."""

import math
from collections.abc import Callable, Mapping, Sequence

from rkfd import limits
from rkfd.problems.transient.prediction import Predictor
from rkfd.problems.transient.side_fit import SideFit, Trained
from rkfd.problems.transient.verdict import FINEST, ROUNDING
from rkfd.progress import Progress, Stop, quiet

DIGITS_PER_CELL = 0.55  # that a PML gains, until two widths have shown how much it really does


class Search:
    """It fits the sides of one problem. `stopped` has the reason if `progress` ended it early."""

    def __init__(self, fits: Mapping[str, SideFit], progress: Progress = quiet) -> None:
        self.fits, self.stopped, self._progress = fits, "", progress
        self.is_reached = False  # whether the last search for the thinnest layers met its aim

    def of_widths(self, widths: Mapping[str, int], enough: float = ROUNDING) -> dict[str, Trained]:
        return {name: self._fit(name, widths[name], enough) for name in self.fits}

    def thinnest(
        self, tests: Sequence[Predictor], aim: float, most: int = limits.LAYER_CELLS
    ) -> dict[str, Trained]:
        """The layers whose error in all of the `tests` is at most `aim`, or else the best found.

        Each side gets an equal share of the squared error, and at `most` so many cells.
        """
        share = max(aim / math.sqrt(len(self.fits)), FINEST)
        enough = min(share / 2, ROUNDING)
        first = round(-math.log10(share) / DIGITS_PER_CELL) - 1
        layers, self.is_reached = {}, True
        for name in self.fits:

            def error(n: int, name: str = name) -> float:
                layer = self._fit(name, n, enough)
                predicted = (test.side(name, layer.profile.recursion).error for test in tests)
                return max(predicted)

            first = self._width(error, share, min(max(first, 1), most), most)
            layers[name] = self._fit(name, first, enough)
            self.is_reached &= error(first) <= aim / math.sqrt(len(self.fits))
        return layers

    def _fit(self, name: str, n: int, enough: float) -> Trained:
        def is_over() -> bool:
            try:
                self._progress(f"{name}: fitting {n} cells", can_stop=True)
            except Stop as reason:
                self.stopped = str(reason)
            return bool(self.stopped)

        return self.fits[name].fit(n, enough, is_over)

    def _width(self, error: Callable[[int], float], aim: float, n: int, most: int) -> int:
        """The secant method on the digits of the error, from n cells."""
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
            elif gain * (most - n) >= digits[n]:
                n = min(n + math.ceil(digits[n] / gain), 2 * n + 2, most)
            elif other is None or 2 * other > n + 2:
                # Close widths tell little of the gain, so the search ends only after a long step.
                n = min(2 * n, most)
        enough = [tried for tried, miss in digits.items() if miss <= 0]
        return min(enough) if enough else min(digits, key=digits.__getitem__)
