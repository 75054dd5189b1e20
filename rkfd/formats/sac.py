"""One trace of binary SAC, by the header's layout in the SAC manual."""

from pathlib import Path

import numpy as np

from rkfd.exceptions import InputError
from rkfd.formats.gridded import FileAxis, Gridded, time_axis

HEADER = 632  # bytes
DELTA, NVHDR, NPTS, IFTYPE, LEVEN = 0, 76, 79, 85, 105  # indices of the header's 4-byte words
FOOTERS = {6: 0, 7: 176}  # bytes, by the header's version
SPECTRA = 2, 3  # the values of IFTYPE for a spectrum


def byte_order(start: bytes) -> str | None:
    """Return "<" or ">" for the byte order of a SAC file's first bytes, or None if it is not
    SAC."""
    if len(start) < 4 * (LEVEN + 1):
        return None
    for order in "<>":
        words = np.frombuffer(start, f"{order}i4", LEVEN + 1)
        if int(words[NVHDR]) in FOOTERS and words[NPTS] > 0 and words[LEVEN] in (0, 1):
            return order
    return None


def read(path: Path) -> Gridded:
    """Read a SAC file's time series, with its sample times in seconds."""
    data = path.read_bytes()
    order = byte_order(data)
    words = np.frombuffer(data, f"{order}i4", LEVEN + 1).tolist()
    if words[IFTYPE] in SPECTRA:
        raise InputError("is a SAC spectrum. Save the wavelet as a time series.")
    count, parts = words[NPTS], 1 if words[LEVEN] else 2  # Uneven samples come before their times.
    if len(data) - HEADER - 4 * count * parts not in (0, FOOTERS[words[NVHDR]]):
        raise InputError(
            f"its SAC header gives {count:,} samples, which its size does not fit. It may be cut "
            "off; copy it again."
        )
    rows = np.frombuffer(data, f"{order}f4", count * parts, HEADER).reshape(parts, count)
    step = float(np.frombuffer(data, f"{order}f4", 1, 4 * DELTA)[0])
    axis = time_axis(step, count) if parts == 1 else FileAxis("time", places=rows[1])
    return Gridded(rows[0], (axis,))
