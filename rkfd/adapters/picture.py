"""The picture of `rkfd audit --plot`: the recorded data, their reflections, and the spectra."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rkfd.adapters.journal import Entry
from rkfd.adapters.signals import FEW_TRACES
from rkfd.arrays import Array
from rkfd.plots.style import BLUE, GREEN, GREY, ORANGE, RED, label, new_figure

CLIPPED = 99.5  # the percentile at which the colours saturate, so that weak events show
# The spectra end a little above the frequency below which this share of the energy lies.
SHOWN = 0.995
DEPTH = 60  # the spectra are drawn down to this many dB under the reflections' peak
# Opposite sides often reflect alike, so the second of each pair is dashed and hides nothing.
SIDE_STYLES = [(BLUE, "-"), (RED, "--"), (GREEN, "-"), (ORANGE, "--"), (RED, "-"), (BLUE, "--")]


def audit_figure(entry: Entry) -> Figure:
    """Return the picture of a measured run, for the recording with the largest error."""
    with np.load(entry.picture) as file:
        arrays = dict(file)
    spectra = {
        key.removeprefix("spectrum "): value
        for key, value in arrays.items()
        if key.startswith("spectrum ")
    }
    has_spectra = "all sides" in spectra and "recorded data" in spectra
    figure, panels = new_figure(2 + has_spectra, columns=3, size=(4.9, 4.4))
    figure.suptitle(f"{entry.title}: {arrays['name']}", parse_math=False)
    _draw_record(panels[0], arrays["recorded"], arrays, "Recorded data")
    title = f"Boundary reflection alone: {entry.run.measured:.1e} of the data"
    _draw_record(panels[1], arrays["reflection"], arrays, title)
    if has_spectra:
        _draw_spectra(panels[2], spectra)
    return figure


def _draw_record(axes: Axes, values: Array, arrays: Mapping[str, Array], title: str) -> None:
    """Draw `values`, of shape (traces, samples), as a few curves or as an image.

    `arrays` has the traces' indices in "channels", and the samples' "times" or "frequencies".
    """
    channels, is_in_time = arrays["channels"] + 1, "times" in arrays
    samples = arrays["times"] if is_in_time else arrays.get("frequencies")
    is_magnitude = np.iscomplexobj(values) and not is_in_time
    values, quantity = (np.abs(values), "magnitude") if is_magnitude else (values.real, "amplitude")
    along = "time" if is_in_time else "frequency"
    if samples is None or len(samples) == 1:
        axes.plot(channels, values[:, 0], ".-", color=BLUE, linewidth=0.8, markersize=3)
        label(axes, title, "number of the recorded point", quantity)
    elif len(values) <= FEW_TRACES:
        names = arrays.get("labels", [f"trace {channel}" for channel in channels])
        for name, row, (colour, _) in zip(names, values, SIDE_STYLES, strict=False):
            axes.plot(samples, row, color=colour, linewidth=1, label=name)
        label(axes, title, along, quantity, legend_columns=FEW_TRACES if len(values) > 1 else 0)
    else:
        limit = np.percentile(np.abs(values), CLIPPED) or np.abs(values).max() or 1.0
        extent = channels[0] - 0.5, channels[-1] + 0.5, samples[-1], samples[0]
        image = axes.imshow(
            values.T, cmap="RdBu_r", vmin=-limit, vmax=limit, extent=extent, aspect="auto"
        )
        axes.figure.colorbar(image, ax=axes, label=quantity)
        label(axes, title, "trace number", along)
        axes.grid(False)


def _draw_spectra(axes: Axes, spectra: Mapping[str, Array]) -> None:
    """Draw energy spectra in dB relative to the data's peak. Each is (frequencies, energies)."""
    frequencies, data = spectra["recorded data"]
    reflections = spectra["all sides"][1]
    last = max(np.searchsorted(np.cumsum(x), SHOWN * x.sum()) for x in (data, reflections))
    shown = slice(int(1.3 * last) + 2)
    fixed = {"recorded data": (GREY, ":"), "all sides": ("black", "-")}
    styles = cycle(SIDE_STYLES)
    for name, (_, energy) in spectra.items():
        colour, line = fixed.get(name) or next(styles)
        levels = 10 * np.log10(np.maximum(energy / data.max(), np.finfo(float).tiny))
        width = 2 if name in fixed else 1
        axes.plot(
            frequencies[shown], levels[shown], line, color=colour, label=name, linewidth=width
        )
    peak = 10 * np.log10(reflections.max() / data.max())
    axes.set_ylim(min(peak, 0) - DEPTH, max(peak, 0) + 5)
    label(axes, "Spectrum of the reflection, by side", "frequency", "dB relative to the data", 3)
