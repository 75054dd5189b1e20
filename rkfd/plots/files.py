"""Picture files."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

from rkfd.exceptions import InputError
from rkfd.formats.output import check_output, write_whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAKER = "Drawn by rkfd with Matplotlib"
MARK_WITHIN = 2**17  # bytes


def check_picture(path: Path, force: bool) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: a picture's name must end in .png, .svg or .pdf.")
    check_output(path, force, _is_our_picture, "a picture by rkfd")


def _is_our_picture(path: Path) -> bool:
    """PNG and SVG state their maker near the start, and PDF near the end."""
    with path.open("rb") as stream:
        start = stream.read(MARK_WITHIN)
        stream.seek(max(path.stat().st_size - MARK_WITHIN, 0))
        return MAKER.encode() in start + stream.read()


def save_picture(figure: "Figure", path: Path, dpi: int = 130) -> None:
    buffer = io.BytesIO()
    kind = path.suffix.lower()[1:]
    metadata = {"Software" if kind == "png" else "Creator": MAKER}
    figure.savefig(buffer, format=kind, dpi=dpi, metadata=metadata)
    write_whole(path, buffer.getvalue())
