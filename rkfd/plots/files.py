"""Picture files."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

from rkfd.exceptions import InputError
from rkfd.formats.output import check_output, write_whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def check_picture(path: Path, force: bool) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: a picture's name must end in .png, .svg or .pdf.")
    check_output(path, force)


def save_picture(figure: "Figure", path: Path, dpi: int = 130) -> None:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=path.suffix.lower()[1:], dpi=dpi)
    write_whole(path, buffer.getvalue())
