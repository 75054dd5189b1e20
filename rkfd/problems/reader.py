"""A config, read once, from which problems are made."""

import copy
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from rkfd import limits
from rkfd.config.allowances import read_allowances
from rkfd.config.context import Context
from rkfd.config.node import Node, from_python
from rkfd.config.yaml_tree import dump_yaml, parse_yaml
from rkfd.conventions import CONVENTIONS
from rkfd.exceptions import InputError, one_line
from rkfd.exteriors import kinds
from rkfd.fitting.settings import OBJECTIVES
from rkfd.formats.gprmax_files import refuse_input_file
from rkfd.formats.numbers import quoted
from rkfd.formats.text import read_text
from rkfd.problems.aim import SETTINGS_KEYS
from rkfd.problems.kinds import kind_of_config
from rkfd.problems.protocol import Posed

ConfigLike = str | os.PathLike[str] | Mapping[str, Any] | Posed

KEYS = (
    *("N", "h", "h_transverse", "boundary", "k_inf", "operator", "box"),
    *("time", "stencil", "solver", "equation"),
    *kinds.KEYS,
    *("branch", "time_convention", "allow"),
    *SETTINGS_KEYS,
)
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
DEFAULTS = {"time_convention": CONVENTIONS[0], "objective": "worst-mode", "method": "rkfit"}


class Config:
    def __init__(self, source: ConfigLike | Node) -> None:
        if isinstance(source, Node):
            self.root, self._folder = source, Path()
        elif isinstance(source, Mapping):
            self.root, self._folder = from_python(source, "config"), Path()
        elif isinstance(source, str | os.PathLike):
            if is_hdf5(Path(source)):
                raise InputError(
                    f"{source}: this is an HDF5 file, and a config is YAML text. If it is a "
                    "result, `rkfd inspect` describes it and shows its config."
                )
            text = read_text(Path(source), limits.CONFIG_BYTES)
            refuse_input_file(text, str(source))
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

    def problem(self, known: Posed | None = None) -> Any:
        """`known` is this problem under other settings."""
        root = Node(None, self.root.source)
        context = Context(root, dict(self.fields), self._folder, self._loaded, known=known)
        for key, value in DEFAULTS.items():
            context.default(key, value)
        context.convention = _convention(context.fields["time_convention"])
        context.allowed = read_allowances(context.fields.get("allow"))
        kind = kind_of_config(self.fields)
        if "n" not in context.fields:
            context.default("tol", kind.default_tol)
        if "time" not in self.fields:
            context.refuse(
                ("solver",), "names a solver that steps in time. Add `time`, or remove it."
            )
            context.refuse(("equation",), "names an equation in time. Add `time`, or remove it.")
            if "box" not in self.fields:
                context.refuse(("stencil",), "is for a `box`. Add one, or remove it.")
        return replace(
            kind.read(context),
            time_convention=context.convention,
            config=_resolved(context.fields, kind.idle_keys),
            name=root.source,
            notes=known.notes if known else tuple(map(one_line, context.notes)),
            warnings=known.warnings if known else tuple(map(one_line, context.warnings)),
            origin=self,
        )


def is_hdf5(path: Path) -> bool:
    """Whether this is a plain file that starts as a result file does."""
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as stream:
                return stream.read(len(HDF5_SIGNATURE)) == HDF5_SIGNATURE
    return False


def _resolved(fields: dict[str, Node], idle: tuple[str, ...]) -> str:
    return dump_yaml({k: fields[k].plain() for k in KEYS if k in fields and k not in idle})


def config_of(source: ConfigLike) -> Config:
    if isinstance(source, Posed):
        return source.origin or Config(parse_yaml(source.config, source.name))
    return Config(source)


def load_problem(source: ConfigLike, overrides: Mapping[str, Any]) -> Any:
    overrides = {key: value for key, value in overrides.items() if value is not None}
    known = source if isinstance(source, Posed) and set(overrides) <= set(SETTINGS_KEYS) else None
    if known and not overrides:
        return known
    return config_of(source).with_keys(overrides).problem(known)


def _convention(node: Node) -> str:
    word = re.sub(r"[\s*]", "", node.text().lower()).replace("omega", "w")
    word = word.translate(str.maketrans("ωj−–", "wi--")).replace("(i", "(+i")
    if word not in CONVENTIONS:
        node.fail(f"{quoted(node.value)} is not known. Use {' or '.join(CONVENTIONS)}.")
    node.understood = word
    return word
