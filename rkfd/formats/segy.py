"""SEG-Y, through segyio. The samples of a trace run fastest."""

from pathlib import Path
from typing import Any

from rkfd import limits
from rkfd.arrays import Array
from rkfd.exceptions import InputError
from rkfd.formats.numbers import quoted
from rkfd.formats.request import Request
from rkfd.formats.text import check_readable

SUFFIXES = (".sgy", ".segy")
FORMAT_CODE = slice(3224, 3226)  # a small number, which shows the byte order


def read(path: Path, request: Request) -> Array:
    """traces × samples, or lines × traces × samples where the headers describe a cube."""
    import segyio

    check_readable(path, limits.MATRIX_BYTES)
    try:
        with path.open("rb") as stream:
            code = stream.read(FORMAT_CODE.stop)[FORMAT_CODE]
        endian = "little" if code[0] and not code[1] else "big"
        with segyio.open(str(path), strict=False, endian=endian) as file:
            request.check_dense((file.tracecount, len(file.samples)))
            return file.trace.raw[:].reshape(*_lines(file), len(file.samples))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, RuntimeError, ValueError, IndexError) as error:
        raise InputError(
            f"{path}: not a whole SEG-Y file ({quoted(error)}). Copy it again; if it is raw "
            "binary, give it another suffix, and its `shape`."
        ) from None


def _lines(file: Any) -> tuple[int, ...]:
    if file.unstructured or min(len(file.ilines), len(file.xlines)) == 1:
        return (file.tracecount,)
    return len(file.fast), file.tracecount // len(file.fast)
