"""A model from a file of any format, told by its first bytes or else by its suffix."""

import gzip
import re
import tempfile
from dataclasses import replace
from pathlib import Path

from rkfd import limits
from rkfd.exceptions import InputError
from rkfd.formats import hdf5, matrix_market, netcdf, raw, rsf, segy, text_model
from rkfd.formats.array_file import (
    ARRAY_SUFFIXES,
    first_bytes,
    holds_several,
    naming,
    read_binary,
    unpacked_text,
)
from rkfd.formats.gridded import Gridded, ModelRequest

TEXT_SUFFIXES = (".txt", ".csv", ".tsv", ".xyz", *ARRAY_SUFFIXES)
GZIP = b"\x1f\x8b\x08"


def read_gridded(path: Path, request: ModelRequest) -> Gridded:
    start = first_bytes(path)
    with naming(path):
        if not start.startswith(GZIP):
            return _read(path, start, request)
        with tempfile.TemporaryDirectory() as folder:
            plain = Path(folder) / re.sub(r"(?i)(?<=.)\.gz$", "", path.name)
            with gzip.open(path) as packed, plain.open("wb") as stream:
                while part := packed.read(2**24):
                    if stream.write(part) and stream.tell() > limits.MATRIX_BYTES:
                        raise InputError("unpacks to more than the limit of 4 GB. Cut the model.")
            return _read(plain, first_bytes(plain), request)


def _read(path: Path, start: bytes, request: ModelRequest) -> Gridded:
    suffix = path.suffix.lower()
    if suffix in segy.SUFFIXES or segy.recognises(start):
        return segy.read(path, request)
    if request.line_bytes:
        raise InputError("`inline_byte` is for SEG-Y, and this is not. Remove it.")
    found: Gridded | None = None
    if start.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        found = netcdf.read_classic(path, request)
    elif path.is_file() and hdf5.recognises(path):
        found = netcdf.read_hdf5(path, request)
    elif (array := read_binary(path, start, request.for_array)) is not None:
        found = Gridded(array)
    elif suffix == ".rsf":
        found = rsf.read(path, request)
    elif suffix in (".nc", ".nc4"):
        raise InputError("has no NetCDF signature. Copy it again, or give it its own suffix.")
    elif suffix in TEXT_SUFFIXES or _is_text(start):
        text = unpacked_text(path, start)
        is_market = matrix_market.recognises(text)
        found = Gridded(matrix_market.read(text)) if is_market else text_model.read(text, request)
    named = start.startswith(b"CDF") or (path.is_file() and holds_several(path))
    if (
        request.variable
        and not named
        and not (found and found.order.startswith("x") and suffix != ".rsf")
    ):
        found = found or raw.read(path, request)
        said = "`variable` has no effect: it holds one array, with no name"
        return replace(found, warnings=(*found.warnings, said))
    if found and request.dtype:
        raise InputError("dtype: it is for raw binary, and this file states its own. Remove it.")
    return found or raw.read(path, request)


def _is_text(start: bytes) -> bool:
    """Binary numbers are not digits and separators for long."""
    plain = start.replace(b"\0", b"")
    printable = not re.search(rb"[\x01-\x08\x0e-\x1f]", plain) and start.count(0) <= 0.76 * len(
        start
    )
    numbers = re.findall(rb"[\s,;][-+]?[0-9][0-9.]*(?:[eEdD][-+]?[0-9]+)?(?=[\s,;])", plain)
    commented = plain.lstrip(b"\xef\xbb\xbf\xff\xfe").startswith((b"# ", b"% ")) and b"\n" in plain
    return printable and (commented or sum(map(len, numbers)) > len(plain) / 8)
