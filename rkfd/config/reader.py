"""A config, read once, from which problems are made."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rkfd import limits
from rkfd.config.problem import Problem
from rkfd.config.settings import read_settings
from rkfd.config.transverse import read_transverse
from rkfd.conventions import CONVENTIONS
from rkfd.exceptions import InputError
from rkfd.exteriors import kinds
from rkfd.fitting.guide import Waveguide
from rkfd.fitting.settings import DEFAULT_TOL
from rkfd.formats.context import Context
from rkfd.formats.node import Node, from_python
from rkfd.formats.numbers import quoted
from rkfd.formats.text import read_text
from rkfd.formats.yaml_tree import dump_yaml, parse_yaml

Source = str | os.PathLike[str] | Mapping[str, Any]

KEYS = (
    *("N", "h", "h_transverse", "boundary", "k_inf", "operator"),
    *kinds.KEYS,
    *("time_convention", "n", "tol", "objective", "training", "seed", "method"),
)
DEFAULTS = {
    "time_convention": CONVENTIONS[0],
    "objective": "worst-mode",
    "method": "rkfit",
}


class Config:
    def __init__(self, source: Source) -> None:
        if isinstance(source, Mapping):
            self.root, self._folder = from_python(source, "config"), Path()
        elif isinstance(source, str | os.PathLike):
            text = read_text(Path(source), limits.CONFIG_BYTES)
            self.root, self._folder = parse_yaml(text, str(source)), Path(source).parent
        else:
            raise InputError(f"a config is a file name or a dict, not {type(source).__name__}.")
        self.fields = self.root.fields(KEYS)
        self._loaded: dict[Node, Any] = {}

    def problem(self, overrides: Mapping[str, Any] | None = None) -> Problem:
        """`overrides` replace the config's keys; one that is None is left out."""
        fields = self._overridden({k: v for k, v in (overrides or {}).items() if v is not None})
        convention = _convention(fields["time_convention"])
        context = Context(
            Node(None, self.root.source), fields, self._folder, convention, self._loaded
        )
        if "h" in fields:
            fields["h"].positive()
        stack, medium = kinds.read_exterior(context)
        k_inf = stack.k_inf
        guide = Waveguide(read_transverse(context, k_inf), k_inf, medium)
        settings = read_settings(context, guide)
        resolved = dump_yaml({key: fields[key].plain() for key in KEYS if key in fields})
        notes, warnings = tuple(context.notes), tuple(context.warnings)
        return Problem(guide, settings, convention, resolved, self.root.source, notes, warnings)

    def _overridden(self, overrides: dict[str, Any]) -> dict[str, Node]:
        given = from_python(overrides, "option").fields(KEYS)
        replaced = {"n", "tol"} if {"n", "tol"} & set(given) else set()
        if "objective" in given and given["objective"].text() != "l2":
            replaced |= {"training", "seed"}
        fields = {key: node for key, node in self.fields.items() if key not in replaced} | given
        defaults = DEFAULTS | ({} if "n" in fields else {"tol": DEFAULT_TOL})
        missing = {key: value for key, value in defaults.items() if key not in fields}
        return fields | from_python(missing, self.root.source).fields(KEYS)


def _convention(node: Node) -> str:
    word = re.sub(r"[\s*]", "", node.text().lower()).replace("omega", "w")
    word = word.translate(str.maketrans("ωj−–", "wi--")).replace("(i", "(+i")
    if word not in CONVENTIONS:
        node.fail(f"{quoted(node.value)} is not known. Use {' or '.join(CONVENTIONS)}.")
    node.understood = word
    return word
