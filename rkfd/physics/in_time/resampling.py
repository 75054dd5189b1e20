"""Resample a wavelet from the times of its samples to the steps of a run."""

import math

import numpy as np

from rkfd.arrays import Array

DEGREE = 9  # of the spline: at 4 samples a period its images are 2e-5 of the wave
EVEN_STEP_TOL = 0.26  # of a step: times that were rounded to a few digits stray by less
SAME_STEP_TOL = 1e-5  # relative: a step in single precision, or in 6 digits


def even_step(times: Array) -> float | None:
    """Return the interval between the times if they are evenly spaced, or else None."""
    step, first = np.polyfit(np.arange(len(times)), times - times[0], 1)
    strays = np.abs(times - times[0] - first - step * np.arange(len(times)))
    return float(step) if strays.max() <= EVEN_STEP_TOL * step else None


def resampled(values: Array, times: Array, step: float, steps: int) -> Array:
    """Interpolate wavelets from `times` to at most `steps` samples that are `step` apart.

    `values` has the shape (wavelets, samples), and the result starts at the first of the times.
    Nothing is filtered out: what the run's step cannot carry is aliased, as it is in a solver, and
    counts in the error.
    """
    from scipy.interpolate import PchipInterpolator, make_interp_spline

    interval = even_step(times)
    if interval and math.isclose(interval, step, rel_tol=SAME_STEP_TOL):
        return values[:, :steps]
    times = interval * np.arange(len(times)) if interval else times - times[0]
    wanted = step * np.arange(int(min(steps, times[-1] / step * (1 + 1e-12) + 1)))
    if not interval or len(times) <= 2 * DEGREE:  # a few corners, which a spline would overshoot
        return PchipInterpolator(times, values, axis=1)(wanted)
    # Mirrored in its end points, since a spline of high degree swings at a free end.
    padded = np.pad(values, ((0, 0), (2 * DEGREE,) * 2), "reflect", reflect_type="odd")
    places = np.arange(padded.shape[1]) - 2.0 * DEGREE
    return make_interp_spline(places, padded, DEGREE, axis=1)(wanted / interval)


def level_above(values: Array, cycles: float) -> float:
    """Return the largest spectral amplitude above `cycles` per sample, relative to the peak.

    `values` has the shape (wavelets, samples), and the worst wavelet counts.
    """
    spectra = np.abs(np.fft.rfft(values, 2 * values.shape[1]))
    high = spectra[:, np.fft.rfftfreq(2 * values.shape[1]) >= cycles]
    return float((high.max(axis=1, initial=0) / spectra.max(axis=1)).max())
