"""Opening users' files, and turning their bytes into text."""

import gzip
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rkfd.exceptions import InputError
from rkfd.formats.numbers import quoted

GZIP = b"\x1f\x8b\x08"
# A table has too few letters to tell more code pages apart. These spell the units that are known.
CODE_PAGES = ["cp1252", "cp1251", "cp866"]
WIDE_ENCODINGS = ["utf_16", "utf_32", "utf_16_le", "utf_16_be"]
_TYPESET = {
    **dict.fromkeys("\u00a0\u2002\u2003\u2007\u2009\u200a\u202f\u3000\f\v", " "),
    **dict.fromkeys("\u200b\u2060\ufeff\x1a", ""),
    **dict.fromkeys(["\r\r\n", "\r\n", *"\r\x85\u2028\u2029"], "\n"),
}
_NOT_TEXT = {
    rb"PK\x03\x04": "a spreadsheet or zip archive. Unpack it, or save it as CSV",
    rb"BZh\d|\xfd7zXZ|7z\xbc\xaf|Rar!|\(\xb5/\xfd|.{257}ustar": "an archive. Unpack it",
    rb"\x89HDF": "an HDF5 file, not text. Check the name",
    rb"%PDF": "a PDF. Save its table as CSV",
}


@contextmanager
def errors_naming(path: Path) -> Iterator[None]:
    """Turn any failure inside the block into a refusal that names the file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except MemoryError:
        raise
    except Exception as error:  # The libraries raise many kinds of error for a damaged file.
        raise InputError(
            f"{path}: the file is cut off or damaged ({quoted(error)}). Save or copy it again."
        ) from None


def check_readable(path: Path, limit: int) -> None:
    """Refuse a file that is absent, cannot be opened, or has more than `limit` bytes."""
    try:
        size = path.stat().st_size
        if path.is_file():
            path.open("rb").close()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the name and the folder.") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"{path}: cannot be read ({cause}). Check the name and the permissions."
        ) from None
    if path.is_dir():
        raise InputError(f"{path}: this is a folder. Name a file in it.")
    with errors_naming(path):
        check_size(size, limit)


def check_size(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"the file is larger than the limit of {limit // 2**20:,} MB. Check that it is the "
            "right file, or cut it to the part that is needed."
        )


def read_text(path: Path, limit: int) -> str:
    """Return the text of a file or a pipe, which may be gzipped, if it has at most `limit`
    bytes."""
    check_readable(path, limit)
    with errors_naming(path), path.open("rb") as stream:
        return text_in(stream, limit)


def text_in(stream: io.BufferedReader, limit: int) -> str:
    """Read and decode a stream, which may be gzipped. More than `limit` bytes raise
    `InputError`."""
    source = gzip.open(stream) if stream.peek(3).startswith(GZIP) else stream  # noqa: SIM115
    data = bytearray()
    for part in iter(lambda: source.read(2**20), b""):  # A pipe states no size.
        data += part
        check_size(len(data), limit)
    return decode(data)


def decode(data: bytes | bytearray) -> str:
    """Decode text in any usual encoding, and normalise its line ends and spaces.

    Binary data raise an `InputError` that says what kind of file it seems to be.
    """
    for signature, kind in _NOT_TEXT.items():
        if re.match(signature, data, re.DOTALL):
            raise InputError(f"this is {kind}.")
    text = _characters(data)
    if text is None or "\0" in text:
        raise InputError(
            "this is binary or damaged data, not text. Check the file name, or save it as plain "
            "text (UTF-8)."
        )
    for typeset, plain in _TYPESET.items():
        text = text.replace(typeset, plain) if typeset[0] in text else text
    return re.sub(r"(?m)^```\w*$", "", text) if "`" in text else text  # copied with its fence


def _characters(data: bytes | bytearray) -> str | None:
    """Decode bytes as UTF-8, or else in the likeliest other encoding. Return None if none fits."""
    is_wide = b"\0" in data
    if not is_wide:
        with suppress(UnicodeDecodeError):  # The library takes some valid UTF-8 for a code page.
            return data.decode("utf-8")
    from charset_normalizer import from_bytes

    # The names and the units are at the top, and the numbers below would drown them.
    encodings = WIDE_ENCODINGS if is_wide else CODE_PAGES
    match = from_bytes(data, steps=1, chunk_size=256, threshold=1e9, cp_isolation=encodings).best()
    return None if match is None else str(match)
