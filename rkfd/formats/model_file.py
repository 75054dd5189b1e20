"""A model from a file of any format, told by its first bytes or else by its suffix."""

import re
from dataclasses import replace
from pathlib import Path

from rkfd.exceptions import InputError
from rkfd.formats import (
    gprmax_files,
    hdf5,
    matrix_market,
    netcdf,
    raw,
    rsf,
    segy,
    specfem,
    text_model,
)
from rkfd.formats.array_file import (
    ARRAY_SUFFIXES,
    holds_several,
    naming,
    read_binary,
    unpacked,
    unpacked_text,
)
from rkfd.formats.gridded import Gridded, ModelRequest

TEXT_SUFFIXES = (".txt", ".csv", ".tsv", ".xyz", *ARRAY_SUFFIXES)


def read_gridded(path: Path, request: ModelRequest) -> Gridded:
    with unpacked(path) as (plain, start), naming(path):
        return _read(plain, start, request)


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
    elif suffix == ".rsf" or rsf.recognises(start):
        found = rsf.read(path, request)
    elif suffix in (".nc", ".nc4"):
        raise InputError("has no NetCDF signature. Copy it again, or give it its own suffix.")
    elif suffix in TEXT_SUFFIXES or _is_text(start):
        gprmax_files.refuse_input_file(text := unpacked_text(path, start))
        text = specfem.as_node_list(text) or text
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
    commented = plain.lstrip(b"\xef\xbb\xbf\xff\xfe").startswith((b"#", b"% ")) and b"\n" in plain
    return printable and (commented or sum(map(len, numbers)) > len(plain) / 8)
