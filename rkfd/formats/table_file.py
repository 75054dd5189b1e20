"""Read a profile's file in the stated format, or else in the one that its content or suffix
shows."""

import re
from collections.abc import Collection
from pathlib import Path

from rkfd import limits
from rkfd.exceptions import InputError
from rkfd.formats import env, las, model96, taup
from rkfd.formats.cells import is_cut_off
from rkfd.formats.delimited import read_table
from rkfd.formats.request import Request
from rkfd.formats.table import Table, choose, columns_of
from rkfd.formats.text import errors_naming, read_text

FORMATS = ("table", "tvel", "nd", "las", "model96", "env", "caris")
_SIGNATURES = {
    "las": r"(?im)^ *~V",
    "model96": r"(?im)\A\s*MODEL[\s\S]*^[ \t]*H(\(KM\))?[ \t]+VP\b",
    "caris": r"(?i)\A\s*\[SVP_VERSION_\d\]",
}


def read_profile_table(
    path: Path, kind: str | None, known: Collection[str], decimal: str | None, number: int | None
) -> Table:
    """Read the columns of a depth profile from a file in any of the `FORMATS`.

    `kind`, `decimal` and `number` are the config's `format`, `decimal` and `number`, or None.
    `known` holds the column names that mark a header.
    """
    text = read_text(path, limits.TABLE_BYTES)
    suffix = path.name.lower().removesuffix(".gz").rpartition(".")[2]
    by_content = [name for name, pattern in _SIGNATURES.items() if re.search(pattern, text[:5000])]
    kind = kind or next(iter(by_content), suffix if suffix in FORMATS else "table")
    with errors_naming(path):
        if decimal and kind not in ("table", "caris"):
            raise InputError(f"`decimal` has no effect on the format {kind}. Remove it.")
        if number and kind not in ("env", "las", "caris"):
            raise InputError(f"`number` has no effect on the format {kind}. Remove it.")
        if kind in ("tvel", "nd"):
            return taup.read(text, has_title=kind == "tvel")
        if kind == "model96":
            return model96.read(text)
        if kind in ("env", "las"):
            return (env if kind == "env" else las).read(text, number)
        text = _cast(text, number) if kind == "caris" else text
        table = read_table(text, known, Request(role="profile", decimal=decimal))
        cut_off = is_cut_off(text, table.delimiter)
        return Table(columns_of(table), table.lines, table.notes, cut_off=cut_off)


def _cast(text: str, number: int | None) -> str:
    """Return one sound-speed cast of a CARIS file as the text of a table with a header.

    `number` picks the cast, from 1. Blank lines are put first, so that line numbers stay the
    file's.
    """
    casts = list(re.finditer(r"(?ims)^ *Section\b[^\n]*(.*?)(?=^ *(Section\b|\[SVP)|\Z)", text))
    if not casts:
        raise InputError("no line starts with `Section`, as a cast of CARIS does. Check `format`.")
    cast = choose(casts, number)
    return "\n" * text.count("\n", 0, cast.start()) + "depth (m) velocity (m/s)" + cast[1]
