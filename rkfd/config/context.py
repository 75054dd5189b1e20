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
    """The state that the readers of one config share: its keys, and the messages so far."""

    root: Node  # blamed for an error that belongs to no one key
    fields: dict[str, Node]  # the top-level keys
    folder: Path  # relative file names start here
    loaded: dict[Node, Any]  # what each file held, so that a sweep reads it once
    convention: str = CONVENTIONS[0]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    allowed: frozenset[str] = frozenset()  # the words of the key `allow`
    uses_step: bool = False  # whether any reader has asked for the key `h`
    known: Any = None  # the same problem under other settings, whose costly parts may be reused

    def default(self, key: str, value: object) -> Node:
        """Return the node of the top-level `key`, first adding it as `value` if it is absent.

        An added default appears in the resolved config.
        """
        if key not in self.fields:
            self.fields[key] = from_python({key: value}, self.root.source).value[key]
        return self.fields[key]

    def given(self, *keys: str) -> list[str]:
        """Return those of `keys` that the config has at its top level."""
        return [key for key in keys if key in self.fields]

    def working(self, value: Conjugable) -> Conjugable:
        """Convert a value from the config's time convention to exp(+iwt), which rkfd works in."""
        return in_convention(value, self.convention)

    def step(self, needed_by: Node, purpose: str) -> float:
        """Return the mesh step `h`, and record that it is used.

        If it is missing, the error is raised at the node `needed_by`, and says that `purpose` needs
        it.
        """
        if "h" not in self.fields:
            needed_by.fail(
                f"the key `h` is missing; {purpose} needs it. Add one, as in `h: 1/150`."
            )
        self.uses_step = True
        return self.fields["h"].positive()

    def refuse(self, names: tuple[str, ...], reason: str) -> None:
        """Raise `InputError` with `reason` if the config has any of the top-level keys `names`."""
        for name in names:
            if name in self.fields:
                self.fields[name].fail(reason)

    def refuse_unless_allowed(self, word: str, node: Node, reason: str) -> None:
        """Raise `InputError` at `node` with `reason`, unless the key `allow` has `word`."""
        if word not in self.allowed:
            node.fail(f"{reason} {if_meant(word)}")

    def path(self, node: Node) -> Path:
        """Return the file that `node` names, taken relative to the config's folder.

        The resolved config gets its absolute path.
        """
        path = self.folder / os.path.expanduser(node.text())
        if "\\" in str(path) and not os.path.exists(path):  # written on Windows
            path = Path(str(path).replace("\\", "/"))
        node.understood = os.path.abspath(path)
        return path

    def file_and_variable(self, node: Node) -> tuple[Node, str | None]:
        """Split `{file: ..., variable: ...}` into the file's node and the variable's name.

        The variable selects an array within the file, and is None if it is not given. A node that
        is not a mapping is returned as it is, with None.
        """
        if not isinstance(node.value, dict):
            return node, None
        fields = node.fields(("file", "variable"))
        file = fields.get("file") or node.fail("needs `file: NAME`.")
        return file, fields["variable"].text() if "variable" in fields else None

    def once(self, node: Node, load: Callable[[], Loaded]) -> Loaded:
        """Return `load()`, cached by `node`, so that a sweep reads each file only once."""
        if node not in self.loaded:
            self.loaded[node] = load()
        return self.loaded[node]

    def numbers(self, node: Node) -> Array:
        """Return the 1-D array that `node` lists or names as a file, converted to exp(+iwt).

        Any notes and warnings from reading the file are added to this context.
        """
        values, notes, warnings = self.once(node, lambda: self._read_numbers(node))
        self.notes += notes
        self.warnings += warnings
        return self.working(values)

    def _read_numbers(self, node: Node) -> tuple[Array, list[str], list[str]]:
        """Return (values, notes, warnings) for a list, a NumPy array or a file of numbers.

        The values are still in the config's time convention.
        """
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
    """Return whether the text of `value`, up to its first comma, parses as a number.

    That tells "1.5" and "1,2,5" from the name of a file.
    """
    try:
        parse_number(str(value).split(",")[0])
    except NotANumber:
        return False
    return True
