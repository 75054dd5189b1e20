"""Units as files name them."""

import re

METRES = {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048}  # those that a config may use
_LENGTHS = METRES | {"in": 0.0254, ".1in": 0.00254}
_LENGTH_NAMES = {
    "m": r"met(er|re)s?|mtrs?|м|m ?(b(sf|sl|rf|gl|rt|kb)|cd|md|tvd|kb|(c+|wm?)sf(-?[ab])?)",
    "km": r"kilomet(er|re)s?|км",
    "cm": r"centimet(er|re)s?|см",
    "mm": r"millimet(er|re)s?",
    "ft": r"f|feet|foot|ftus|usft",
    "in": r"inch(es)?",
    ".1in": r"0?\.1[ _]?in",
}
_SECONDS = {
    r"s|secs?|seconds?|с|сек": 1.0,
    r"ms|msecs?|milliseconds?|мс": 1e-3,
    r"[uµμ]s|usecs?|microsec(onds?)?|мкс": 1e-6,
    r"ns|nsecs?|nanoseconds?|нс": 1e-9,
    r"ps|picoseconds?": 1e-12,
    r"fs|femtoseconds?": 1e-15,
}
_SPEED_NAMES = {
    "uspf": "us/ft",
    "usf": "us/ft",
    "mps": "m/s",
    "fps": "ft/s",
    "kms": "km/s",
    "kmps": "km/s",
}
_DENSITIES = {  # in kg/m³
    r"(g|gm|gr|grams?)(c3|cc|cm-?3|cubiccentimet(er|re)|ml)|mgm-?3|tm-?3|kgl|гсм3": 1e3,
    r"(k|kg|kilograms?)(m-?3|cubicmet(er|re))|кгм3": 1.0,
    r"lbs?(ft3|cf)": 16.0185,
}


def length_unit(text: str) -> str | None:
    """Return the standard symbol, such as "m" or "ft", of the length unit that `text` names, or
    None."""
    word = text.rpartition(",")[2].strip().lower()  # as in "salt water, m"
    units = (x for x, names in _LENGTH_NAMES.items() if word == x or re.fullmatch(names, word))
    return next(units, None)


def time_unit(text: str) -> float | None:
    """Return the size in seconds of the time unit that `text` names, or None if it is unknown."""
    word = text.lower().partition(" since ")[0].strip()
    return next((size for names, size in _SECONDS.items() if re.fullmatch(names, word)), None)


def metres(unit: str) -> float:
    """Return the size in metres of a unit that `length_unit` has returned."""
    return _LENGTHS[unit]


def speed_unit(text: str) -> tuple[str, float, bool] | None:
    """Parse a unit of speed or slowness into (length unit, seconds, is_slowness), or return None.

    For example, "km/s" gives ("km", 1.0, False), and "us/ft" gives ("ft", 1e-6, True).
    """
    word = re.sub(r"[µμ]", "u", text.rpartition(",")[2].lower()).replace("·", " ").strip()
    word = re.sub(r"^(\w+?)[ _.*]?(s|sec)\^?([-−]1|⁻¹)$", r"\1/s", word)
    parts = re.split(r"\s*[/_ .]\s*(?:per[_ .])?", _SPEED_NAMES.get(word, word))
    if len(parts) != 2:
        return None
    for length, time, slowness in ((parts[0], parts[1], False), (parts[1], parts[0], True)):
        unit, seconds = length_unit(length), time_unit(time)
        if unit and seconds:
            return unit, seconds, slowness
    return None


def density_unit(text: str) -> float | None:
    """Return the size in kg/m³ of the density unit that `text` names, or None if it is unknown."""
    word = re.sub(r"per|[\s/_.^*·]", "", text.rpartition(",")[2].lower())
    word = word.translate(str.maketrans("³⁻−", "3--"))
    return next((size for names, size in _DENSITIES.items() if re.fullmatch(names, word)), None)


def is_sigma(text: str) -> bool:
    """Return whether a name or unit denotes sigma-t, which is the density minus 1000 kg/m³."""
    return bool(re.search(r"sigma|σ|anomaly", text.lower()))


def is_unit(text: str) -> bool:
    return bool(length_unit(text) or speed_unit(text) or density_unit(text) or time_unit(text))
