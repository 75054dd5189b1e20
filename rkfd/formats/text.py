"""The one place where users' text files are opened and decoded."""

import codecs
import csv
import re
import stat
from pathlib import Path

from rkfd.exceptions import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TYPESET = {
    **dict.fromkeys("\u00a0\u2002\u2003\u2007\u2009\u200a\u202f\u3000\f\v", " "),
    **dict.fromkeys("\u200b\u2060\ufeff\x1a", ""),
    **dict.fromkeys("\r\x85\u2028\u2029", "\n"),
}
_COMMENT = re.compile(r"(?:^|(?<=\s))#(?!N/A|DIV/0!|VALUE!|REF!|NUM!|NULL!|NAME\?|#+[,;\t])")
_BINARY = {
    b"PK\x03\x04": "a spreadsheet or zip archive",
    b"\x89HDF": "an HDF5 file",
    b"%PDF": "a PDF",
}


def check_readable(path: Path, limit: int) -> None:
    try:
        status = path.stat()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the name and the folder.") from None
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"{path}: this is a folder. Name a file in it.")
    if status.st_size > limit:
        raise _too_large(path, limit)


def unreadable(path: Path, error: Exception) -> InputError:
    cause = getattr(error, "strerror", None) or error
    return InputError(f"{path}: cannot be read ({cause}). Check the name and the permissions.")


def read_text(path: Path, limit: int) -> str:
    """The text, with "\\n" line ends and plain spaces, from any usual encoding."""
    check_readable(path, limit)
    try:
        with path.open("rb") as stream:
            data = stream.read(min(limit, 2**20))
            while len(data) <= limit and (more := stream.read(len(data) + 1)):
                data += more  # a pipe or a device states no size
    except OSError as error:
        raise unreadable(path, error) from None
    if len(data) > limit:
        raise _too_large(path, limit)
    return decode(data, str(path))


def decode(data: bytes, name: str) -> str:
    kind = _BINARY.get(data[:4])
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        # Keys and numbers are ASCII in every Windows code page; only comments and names differ.
        text = data.decode("cp1252", errors="replace")
    if kind or "\0" in text:
        raise InputError(
            f"{name}: this is {kind or 'binary or damaged data'}, not text. "
            "Check the file name, or save it as plain text (UTF-8)."
        )
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n")
    for typeset, plain in _TYPESET.items():
        text = text.replace(typeset, plain)
    return re.sub(r"(?m)^```\w*$", "", text) if "```" in text else text  # copied with its fence


def without_comment(line: str) -> str:
    """A table's line up to its `#`, unless that starts a spreadsheet's error value."""
    return _COMMENT.split(line, maxsplit=1)[0] if "#" in line else line


def split_cells(line: str, delimiter: str) -> list[str]:
    """A table's line as trimmed cells. A space as the delimiter stands for any run of blanks."""
    if '"' not in line:
        return (
            line.split() if delimiter == " " else [cell.strip() for cell in line.split(delimiter)]
        )
    line = line.strip().replace("\t", " ") if delimiter == " " else line
    try:
        return [
            cell.strip()
            for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        ]
    except csv.Error:  # a cell past the module's size limit
        return [line]


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return "utf-8"


def _too_large(path: Path, limit: int) -> InputError:
    return InputError(
        f"{path}: the file is larger than the limit of {limit // 2**20:,} MB. Check that it is "
        "the right file, or cut it to the part that is needed."
    )
