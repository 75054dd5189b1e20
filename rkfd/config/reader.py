"""A config, read once, from which problems are made."""

import copy
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from rkfd import limits
from rkfd.box.model import Box
from rkfd.config.problem import Problem, guide_of, origin_of
from rkfd.config.settings import SETTINGS_KEYS, read_settings
from rkfd.config.transverse import read_transverse
from rkfd.conventions import CONVENTIONS
from rkfd.exceptions import InputError
from rkfd.exteriors import kinds
from rkfd.exteriors.branch import BRANCHES
from rkfd.fitting.guide import Waveguide
from rkfd.fitting.settings import DEFAULT_TOL, OBJECTIVES
from rkfd.formats.context import Context
from rkfd.formats.node import Node, from_python
from rkfd.formats.numbers import quoted
from rkfd.formats.text import read_text
from rkfd.formats.yaml_tree import dump_yaml, parse_yaml

Source = str | os.PathLike[str] | Mapping[str, Any]

KEYS = (
    *("N", "h", "h_transverse", "boundary", "k_inf", "operator", "box"),
    *kinds.KEYS,
    *("branch", "time_convention"),
    *SETTINGS_KEYS,
)
DEFAULTS = {
    "time_convention": CONVENTIONS[0],
    "objective": "worst-mode",
    "method": "rkfit",
}


class Config:
    def __init__(self, source: Source | Node) -> None:
        if isinstance(source, Node):
            self.root, self._folder = source, Path()
        elif isinstance(source, Mapping):
            self.root, self._folder = from_python(source, "config"), Path()
        elif isinstance(source, str | os.PathLike):
            text = read_text(Path(source), limits.CONFIG_BYTES)
            self.root, self._folder = parse_yaml(text, str(source)), Path(source).parent
        else:
            raise InputError(f"a config is a file name or a dict, not {type(source).__name__}.")
        self.fields = self.root.fields(KEYS)
        self._loaded: dict[Node, Any] = {}

    def with_keys(self, overrides: Mapping[str, Any]) -> "Config":
        """`overrides` replace the config's keys; one that is None is left out."""
        given = from_python({k: v for k, v in overrides.items() if v is not None}, "option")
        fields = given.fields(KEYS)
        replaced = {"n", "tol"} if {"n", "tol"} & set(fields) else set()
        if "objective" in fields and fields["objective"].choice(OBJECTIVES) != "l2":
            replaced |= {"training", "seed"}
        if "training" in fields and str(fields["training"].value).strip().lower() != "random":
            replaced.add("seed")
        other = copy.copy(self)
        other.fields = {k: node for k, node in self.fields.items() if k not in replaced} | fields
        return other

    def at_frequency(self, frequency: float) -> "Config":
        """For light, the frequency is the reciprocal of the wavelength."""
        if "wavelength" in self.fields:
            return self.with_keys({"wavelength": 1 / frequency})
        return self.with_keys({"frequency": frequency})

    def problem(self, guide: Waveguide | None = None) -> Problem | Box:
        """`guide` is the config's waveguide, if that is already known."""
        context = Context(
            Node(None, self.root.source), dict(self.fields), self._folder, self._loaded
        )
        for key, value in DEFAULTS.items():
            context.default(key, value)
        fields, name = context.fields, self.root.source
        context.convention = _convention(fields["time_convention"])
        if "n" not in fields:
            context.default("tol", DEFAULT_TOL)
        if "box" in fields:
            from rkfd.config.box import read_box

            box = read_box(context)
            said = tuple(context.notes), tuple(context.warnings)
            return replace(
                box, config=_resolved(fields), notes=said[0], warnings=said[1], origin=self
            )
        guide = guide or _read_guide(context)
        settings = read_settings(context, guide)
        said = tuple(context.notes), tuple(context.warnings)
        return Problem(guide, settings, context.convention, _resolved(fields), name, *said, self)


def _resolved(fields: dict[str, Node]) -> str:
    return dump_yaml({key: fields[key].plain() for key in KEYS if key in fields})


def config_of(source: Source | Problem | Box) -> Config:
    if not isinstance(source, Problem | Box):
        return Config(source)
    origin = source.origin if isinstance(source, Box) else origin_of(source)
    return origin or Config(parse_yaml(source.config, source.name))


def load_problem(source: Source | Problem | Box, overrides: Mapping[str, Any]) -> Problem | Box:
    overrides = {key: value for key, value in overrides.items() if value is not None}
    if isinstance(source, Problem | Box) and not overrides:
        return source
    config = config_of(source).with_keys(overrides)
    if not isinstance(source, Problem) or not set(overrides) <= set(SETTINGS_KEYS):
        return config.problem()
    return replace(config.problem(guide_of(source)), notes=source.notes, warnings=source.warnings)


def _read_guide(context: Context) -> Waveguide:
    fields = context.fields
    stack, medium = kinds.read_exterior(context)
    transverse = read_transverse(context, stack.k_inf, medium)
    if "h" in fields and not context.uses_step:
        fields["h"].positive()
        context.notes.append("`h` has no effect here: nothing in this config is measured in steps.")
    branch = fields["branch"].choice(BRANCHES) if "branch" in fields else None
    return Waveguide(transverse, stack.k_inf, medium, branch)


def _convention(node: Node) -> str:
    word = re.sub(r"[\s*]", "", node.text().lower()).replace("omega", "w")
    word = word.translate(str.maketrans("ωj−–", "wi--")).replace("(i", "(+i")
    if word not in CONVENTIONS:
        node.fail(f"{quoted(node.value)} is not known. Use {' or '.join(CONVENTIONS)}.")
    node.understood = word
    return word
