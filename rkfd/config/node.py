"""A config value that knows where it was written, so that every error can name the place."""

import cmath
import difflib
import os
import re
from collections.abc import Collection, Mapping
from numbers import Number
from typing import Any, NoReturn

import numpy as np

from rkfd import limits
from rkfd.exceptions import InputError
from rkfd.formats.numbers import NotANumber, format_number, parse_number, quoted

LARGEST = 1e30  # with its reciprocal, this keeps squares and products far from overflow


class Node:
    """One value of a config, with its file (`source`), its `line` and its `key` in its `parent`.

    `value` is text, None, a list or dict of nodes, or an object passed in Python. `line` is 0 where
    there is none. Methods such as `number` and `choice` parse the value, and raise `InputError` if
    it is wrong. They keep its normalised form in `understood`, which goes into the resolved config.
    """

    __slots__ = ("key", "line", "parent", "source", "understood", "value")

    def __init__(self, value: Any, source: str, line: int = 0) -> None:
        self.value, self.source, self.line = value, source, line
        self.key: str | int = ""
        self.parent: Node | None = None
        self.understood: Any = None

    def adopt(self, key: str | int, child: "Node") -> None:
        """Add `child` to this list or mapping, under the index or name `key`."""
        child.key, child.parent = key, self
        if isinstance(self.value, list):
            self.value.append(child)
        else:
            self.value[key] = child

    @property
    def path(self) -> str:
        """The keys that lead to this node, such as "layers[2].thickness". The root's is ""."""
        if self.parent is None:
            return ""
        if isinstance(self.key, int):
            return f"{self.parent.path}[{self.key}]"
        key = quoted(self.key)[1:-1]
        return f"{self.parent.path}.{key}" if self.parent.path else key

    def fail(self, message: str) -> NoReturn:
        """Raise `InputError` with `message`, prefixed by this node's file, line and path."""
        place = f"{self.source}, line {self.line}" if self.line else self.source
        raise InputError(": ".join(part for part in (place, self.path, message) if part)) from None

    @property
    def is_list(self) -> bool:
        return isinstance(self.value, list)

    def has_key(self, name: str) -> bool:
        """Return whether this is a mapping with the lower-case key `name`, in any letter case."""
        keys = self.value if isinstance(self.value, dict) else ()
        return any(key.strip().lower() == name for key in keys)

    def fields(self, known: Collection[str]) -> dict[str, "Node"]:
        """Return this mapping's nodes by key, with each key spelled as it is in `known`.

        An exact match comes first, which tells `N` from `n`; otherwise letter case is ignored. An
        unknown or repeated key, or a value that is not a mapping, raises `InputError`.
        """
        if not isinstance(self.value, dict):
            hint = " A colon needs a space after it." if ":" in str(self.value)[:200] else ""
            self.fail(f"expected `key: value` entries, with keys from {', '.join(known)}.{hint}")
        entries: dict[str, Node] = {}
        for key, child in self.value.items():
            name = key.strip() if key.strip() in known else key.strip().lower()
            if name not in known:
                child.fail(_unknown_key_message(key, known))
            if name in entries:
                child.fail(repeated_key_message(entries[name]))
            entries[name] = child
        self.understood = entries
        return entries

    def items(self) -> list["Node"]:
        """Return the nodes of this list, or raise `InputError` if it is not a list."""
        if not self.is_list:
            self.fail("expected a list. Write [a, b], or one item a line after `- `.")
        return self.value

    def one_or_more(self) -> list["Node"]:
        """Return the nodes of this list, or a list of just this node if it is a single value."""
        return self.value if self.is_list else [self]

    def text(self) -> str:
        """Return the value as a string, without surrounding spaces or curly quotes."""
        if not isinstance(self.value, str | os.PathLike):
            self.fail(
                "has no value. Give one, or remove the key."
                if self.value is None
                else "expected a single word or name."
            )
        self.understood = str(self.value).strip().strip("“”‘’")
        return self.understood

    def choice(self, options: Collection[str]) -> str:
        """Return the one of `options` that the value names, or raise `InputError`.

        Letter case is ignored, and an underscore, a space or a dash counts as a hyphen.
        """
        word = re.sub(r"[_ –−]", "-", self.text().lower())
        if word not in options:
            self.fail(f"{quoted(self.value)} is not known. Use one of: {', '.join(options)}.")
        self.understood = word
        return word

    def flag(self) -> bool:
        """Return the value as a bool. It may be true, yes, on, false, no or off."""
        word = str(self.value).strip().lower()
        if word not in ("true", "yes", "on", "false", "no", "off"):
            self.fail(f"{quoted(self.value)} is neither true nor false. Give one of the two.")
        self.understood = word in ("true", "yes", "on")
        return self.understood

    def number(self, largest: float = LARGEST) -> float | complex:
        """Return the value as a float, or as a complex number if it has an imaginary part.

        Text such as "1/150" is parsed. NaN, or a real or imaginary part whose size exceeds
        `largest`, raises `InputError`.
        """
        value = self.value
        if value is None:
            self.fail("has no value. Give a number, or remove the key.")
        if isinstance(value, bool | np.bool_) or not isinstance(value, str | Number):
            self.fail("expected a single number, such as 15, 1e-6 or 1/150.")
        try:
            number = parse_number(value) if isinstance(value, str) else complex(value)  # type: ignore[call-overload]
        except NotANumber as cause:
            self.fail(f"{quoted(value)} {cause}")
        except OverflowError:
            number = cmath.inf
        if not max(abs(number.real), abs(number.imag)) <= largest or cmath.isnan(number):
            self.fail(f"{quoted(value)} is not finite or is above {largest:g}. Check the exponent.")
        number = number if number.imag else number.real
        self.understood = format_number(number)
        return number

    def real(self, largest: float = LARGEST) -> float:
        """Return the value as a real number of size at most `largest`, or raise `InputError`."""
        number = self.number(largest)
        if isinstance(number, complex):
            self.fail(f"{quoted(self.value)} is complex. Give a real number.")
        return number

    def positive(self, smallest: float = 1 / LARGEST) -> float:
        """Return the value as a positive number of at least `smallest`, or raise `InputError`."""
        number = self.real()
        if number <= 0:
            self.fail(f"{quoted(self.value)} is not positive. Give a number above 0.")
        if number < smallest:
            self.fail(f"{quoted(self.value)} is below {smallest:g}. Check the exponent.")
        return number

    def integer(self, lowest: int, highest: int) -> int:
        """Return the value as an int from `lowest` to `highest`, or raise `InputError`."""
        number = self.real()
        if number != int(number):
            self.fail(f"{quoted(self.value)} is not a whole number. Give one, with no fraction.")
        if not lowest <= number <= highest:
            limit = "past the limit" if number > highest else "too small"
            self.fail(
                f"{quoted(self.value)} is {limit}. Give a number from {lowest} to {highest:,}."
            )
        self.understood = int(number)
        return int(number)

    def plain(self) -> Any:
        """Return this subtree as plain dicts, lists and scalars, for the resolved config.

        A node that has been parsed gives its normalised value. Any other object from Python, such
        as a large array, is replaced by a placeholder.
        """
        value = self.value if self.understood is None else self.understood
        if isinstance(value, dict):
            return {key: child.plain() for key, child in value.items()}
        if isinstance(value, list):
            return [item.plain() if isinstance(item, Node) else item for item in value]
        return (
            value if isinstance(value, str | int | float | None) else "(an array given in Python)"
        )


def from_python(value: Any, source: str, depth: int = 0) -> Node:
    """Return the tree of nodes for a config, or one value of it, that is given in Python.

    `source` names it in error messages, and `depth` counts the levels of recursion. An array of
    more than 64 values, or a sparse matrix, stays whole in one node.
    """
    if depth > limits.YAML_DEPTH:
        raise InputError(f"{source}: nested more than {limits.YAML_DEPTH} deep. Flatten it.")
    if isinstance(value, np.ndarray) and value.size <= 64:
        value = value.tolist()
    if hasattr(value, "tocsr") or not isinstance(value, Mapping | list | tuple):
        return Node(value, source)
    node = Node({} if isinstance(value, Mapping) else [], source)
    entries = (
        ((str(k), v) for k, v in value.items()) if isinstance(value, Mapping) else enumerate(value)
    )
    for key, item in entries:
        node.adopt(key, from_python(item, source, depth + 1))
    return node


def at_most_one(fields: Mapping[str, Node], *names: str) -> str | None:
    """Return the one of the mutually exclusive keys `names` that `fields` has, or None.

    Raises `InputError` if it has several.
    """
    given = [name for name in fields if name in names]
    if len(given) > 1:
        first = fields[given[0]]
        where = f" (line {first.line})" if first.line else ""
        fields[given[1]].fail(f"conflicts with `{first.key}`{where}. Keep one of the two.")
    return given[0] if given else None


def repeated_key_message(first: Node) -> str:
    """Return the error message for a duplicate key, whose first occurrence is `first`."""
    where = f" (first on line {first.line})" if first.line else ""
    return f"this key is repeated{where}. Keep one."


def _unknown_key_message(key: str, known: Collection[str]) -> str:
    """Return the error message for a `key` that is not in `known`, with its likely cause."""
    if re.fullmatch(r"[0-9]+([eE][+-]?[0-9]+)?", key):
        return "a decimal comma seems to have split a number here. Write 0.5, not 0,5."
    if re.match(r"\w+[:=]", key):
        return "unknown key. Write `key: value`, with a space after the colon."
    close = difflib.get_close_matches(key[:60].lower(), list(known), n=1)
    guess = f" Did you mean `{close[0]}`?" if close else ""
    return f"unknown key.{guess} The keys here are {', '.join(known)}."
