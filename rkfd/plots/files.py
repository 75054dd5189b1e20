"""Picture files."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

from rkfd.exceptions import InputError
from rkfd.formats.output import check_output, write_whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAKER = "Drawn by rkfd with Matplotlib"
SEARCHED_BYTES = 2**17  # at each end of a file, for `MAKER`


def check_picture(path: Path, force: bool) -> None:
    """Raise `InputError` unless a picture may be written to `path`.

    It must be named as a PNG, SVG or PDF. Without `force`, only a picture by rkfd is replaced.
    """
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: a picture's name must end in .png, .svg or .pdf.")
    check_output(path, force, _is_our_picture, "a picture by rkfd")


def _is_our_picture(path: Path) -> bool:
    """Return whether a picture's metadata names rkfd as its maker.

    PNG and SVG have that near the start of the file, and PDF near the end.
    """
    with path.open("rb") as stream:
        start = stream.read(SEARCHED_BYTES)
        stream.seek(max(path.stat().st_size - SEARCHED_BYTES, 0))
        return MAKER.encode() in start + stream.read()


def save_picture(figure: "Figure", path: Path, dpi: int = 130) -> None:
    """Write `figure` in the format of the path's suffix, marked as drawn by rkfd."""
    buffer = io.BytesIO()
    kind = path.suffix.lower()[1:]
    metadata = {"Software" if kind == "png" else "Creator": MAKER}
    figure.savefig(buffer, format=kind, dpi=dpi, metadata=metadata)
    write_whole(path, buffer.getvalue())
