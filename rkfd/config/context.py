"""What the parts of a config share while it is read."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from rkfd.arrays import Array
from rkfd.config.allowances import if_meant
from rkfd.config.node import LARGEST, Node, from_python
from rkfd.conventions import CONVENTIONS, Conjugable, in_convention
from rkfd.exceptions import InputError
from rkfd.formats.number_list import checked_numbers, read_numbers
from rkfd.formats.numbers import NotANumber, format_number, parse_number

Loaded = TypeVar("Loaded")


@dataclass
class Context:
    root: Node
    fields: dict[str, Node]
    folder: Path
    loaded: dict[Node, Any]  # what each file held, so that a sweep reads it once
    convention: str = CONVENTIONS[0]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    allowed: frozenset[str] = frozenset()  # the words of the key `allow`
    uses_step: bool = False
    known: Any = None  # the same problem under other settings, whose dear parts may be reused

    def default(self, key: str, value: object) -> Node:
        """The key's node. If it is left out, the default goes into the resolved config."""
        if key not in self.fields:
            self.fields[key] = from_python({key: value}, self.root.source).value[key]
        return self.fields[key]

    def given(self, *keys: str) -> list[str]:
        return [key for key in keys if key in self.fields]

    def working(self, value: Conjugable) -> Conjugable:
        """A value from the user, under exp(+iwt)."""
        return in_convention(value, self.convention)

    def step(self, needed_by: Node, purpose: str) -> float:
        if "h" not in self.fields:
            needed_by.fail(
                f"the key `h` is missing; {purpose} needs it. Add one, as in `h: 1/150`."
            )
        self.uses_step = True
        return self.fields["h"].positive()

    def refuse(self, names: tuple[str, ...], reason: str) -> None:
        for name in names:
            if name in self.fields:
                self.fields[name].fail(reason)

    def refuse_unless_allowed(self, word: str, node: Node, reason: str) -> None:
        """Refuse an input that is usually a slip, unless the key `allow` has this word."""
        if word not in self.allowed:
            node.fail(f"{reason} {if_meant(word)}")

    def path(self, node: Node) -> Path:
        path = self.folder / os.path.expanduser(node.text())
        if "\\" in str(path) and not os.path.exists(path):  # written on Windows
            path = Path(str(path).replace("\\", "/"))
        node.understood = os.path.abspath(path)
        return path

    def file_and_variable(self, node: Node) -> tuple[Node, str | None]:
        """From {file: ..., variable: ...}; any other node stands for the file itself."""
        if not isinstance(node.value, dict):
            return node, None
        fields = node.fields(("file", "variable"))
        file = fields.get("file") or node.fail("needs `file: NAME`.")
        return file, fields["variable"].text() if "variable" in fields else None

    def once(self, node: Node, load: Callable[[], Loaded]) -> Loaded:
        if node not in self.loaded:
            self.loaded[node] = load()
        return self.loaded[node]

    def numbers(self, node: Node) -> Array:
        """A list of numbers under exp(+iwt), from the config itself or from a file."""
        values, notes, warnings = self.once(node, lambda: self._read_numbers(node))
        self.notes += notes
        self.warnings += warnings
        return self.working(values)

    def _read_numbers(self, node: Node) -> tuple[Array, list[str], list[str]]:
        node, variable = self.file_and_variable(node)
        if node.is_list:
            if not node.value:
                node.fail("the list is empty. Give at least one number, or remove the key.")
            return np.array([item.number(LARGEST**2) for item in node.value]), [], []
        if not isinstance(node.value, np.ndarray | str | os.PathLike) or is_number(node.value):
            node.fail("expected a list such as [1, 2], or the name of a file that holds one.")
        path = None if isinstance(node.value, np.ndarray) else self.path(node)
        try:
            if path:
                return read_numbers(path, variable)
            values = checked_numbers(np.asarray(node.value), "the array")
        except InputError as error:
            node.fail(str(error))
        node.understood = [format_number(value) for value in values.tolist()]
        return values, [], []


def is_number(value: object) -> bool:
    try:
        parse_number(str(value).split(",")[0])
    except NotANumber:
        return False
    return True
