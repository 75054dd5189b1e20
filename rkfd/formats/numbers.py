"""Numbers as people type them. YAML's own rules are not used: they read 0100 as 64, 1:30 as 90."""

import cmath
import re

from rkfd.exceptions import one_line

_PLAIN = str.maketrans(
    {**dict.fromkeys("−–—‐‑‒﹣－", "-"), "＋": "+", "⁄": "/", **dict.fromkeys("“”„‘’\"'", None)}
)
_PLAIN |= str.maketrans("０１２３４５６７８９．", "0123456789.")
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_UNSIGNED = rf"(?:{_DIGITS}(?:\.[0-9]*)?|\.[0-9]+)(?:[ed][+-]?[0-9]+)?"
_REAL = re.compile(rf"[+-]?{_UNSIGNED}")
_FRACTION = re.compile(rf"([+-]?{_UNSIGNED})/([+-]?{_UNSIGNED})")
_COMPLEX = re.compile(rf"(?:([+-]?{_UNSIGNED})(?=[+-]))?([+-]?)({_UNSIGNED})?\*?[ij]")
_HINTS = (
    (r"[+-]?\.?(nan|inf|infinity)", "is not finite. Give an ordinary number."),
    (r"yes|no|true|false|on|off|y|n", "is a yes/no word, not a number. Give a number."),
    (r"[+-]?[0-9.]+(:[0-9.]+)+", "has a colon. Write a ratio as 1/100; ranges are not read."),
    (
        r"[^,]*[0-9],[0-9].*",
        "has a decimal comma or a thousands separator. Write 0.5 or 1000, and a list as [1, 2].",
    ),
    (r"[+-]?[0-9.]+( [0-9.]+)+", "has a space in it. Write 1000, or a list as [1, 2]."),
    (r"\(.*\)", "is in brackets, which may mean a negative number. Write it with its sign."),
    (r"#[a-z/0]+[!?]?", "is a spreadsheet's error value. Mend that cell."),
    (r"0[xob][0-9a-f]+", "is not decimal. Write it in decimal digits."),
    (r".*(\^|\*|×|pi|sqrt).*", "is a formula. Give its value, as in 1e-6; only a/b is worked out."),
    (r"[+-]?[0-9.]+ ?[a-zµ%/]+", "has a unit. Give the bare number, with all lengths in one unit."),
)


class NotANumber(ValueError):
    """The message completes a sentence that starts with the text that was read."""


def parse_number(text: str) -> float | complex:
    """Parse a finite number such as 15, -.5, 1e-6, 1.0d-6, 1/150, 3+0.1j or 3+0.1i.

    Any other text raises `NotANumber`, with a hint on how to write it.
    """
    if len(text) > 200:
        raise NotANumber("is too long to be a number. Write a list as [1, 2].")
    plain = text.translate(_PLAIN).strip().lower()
    if _REAL.fullmatch(plain):
        return _finite(_real(plain))
    tight = re.sub(r"\s*([-+/*()])\s*", r"\1", plain)
    if re.fullmatch(r"\(.*[ij]\)", tight):  # as Python and NumPy write a complex number
        tight = tight[1:-1]
    if _REAL.fullmatch(tight):
        return _finite(_real(tight))
    match = _FRACTION.fullmatch(tight)
    if match:
        if _real(match[2]) == 0:
            raise NotANumber("divides by zero. Give a finite number.")
        return _finite(_real(match[1]) / _finite(_real(match[2])))
    match = _COMPLEX.fullmatch(tight)
    if match and (match[1] or match[3]):
        value = complex(_real(match[1] or "0"), _real(match[2] + (match[3] or "1")))
        return _finite(value if value.imag else value.real)
    for pattern, hint in _HINTS:
        if re.fullmatch(pattern, plain):
            raise NotANumber(hint)
    raise NotANumber("is not a number. Write it like 15, 1e-6, 1/150 or 3+0.1j.")


def format_number(value: float | complex) -> float | str:
    """Return a number as a YAML value that reads back exactly. A complex one becomes text."""
    return f"{value.real!r}{value.imag:+}j" if isinstance(value, complex) else value


def quoted(text: object) -> str:
    """Quote a user's text for a message, cut to 60 characters and without control characters."""
    shown = str(text) if len(str(text)) <= 60 else str(text)[:57] + "..."
    return f"'{one_line(shown)}'"


def _real(text: str) -> float:
    return float(text.replace("d", "e"))


def _finite(value: float | complex) -> float | complex:
    if not cmath.isfinite(value):
        raise NotANumber("is too large for double precision. Check the exponent.")
    return value
