"""A table from a file of any format: the one stated, or else told by its suffix or content."""

from collections.abc import Collection
from pathlib import Path

from rkfd import limits
from rkfd.formats import las, model96
from rkfd.formats.delimited import parse_delimited
from rkfd.formats.env import parse_env
from rkfd.formats.table import Table
from rkfd.formats.taup import parse_taup
from rkfd.formats.text import read_text

FORMATS = ("table", "tvel", "nd", "las", "model96", "env")


def read_table(
    path: Path,
    kind: str | None,
    known: Collection[str],
    decimal: str | None,
    number: int | None = None,
) -> tuple[Table, str]:
    """The table and its format. `known` and `decimal` are for delimited text."""
    text, name, suffix = read_text(path, limits.TABLE_BYTES), str(path), path.suffix.lower()[1:]
    if kind is None:
        by_content = (
            "las" if las.recognises(text) else "model96" if model96.recognises(text) else None
        )
        kind = by_content or (suffix if suffix in FORMATS else "table")
    if kind == "table":
        return parse_delimited(text, name, known, decimal), kind
    if kind in ("tvel", "nd"):
        return parse_taup(text, name, has_title=kind == "tvel"), kind
    if kind == "env":
        return parse_env(text, name, number), kind
    return (las.parse_las if kind == "las" else model96.parse_model96)(text, name), kind
