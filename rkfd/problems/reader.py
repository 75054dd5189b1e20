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
from rkfd.problems.protocol import CheckedConfig

ConfigLike = str | os.PathLike[str] | Mapping[str, Any] | CheckedConfig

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
    """A parsed config whose values are not checked yet. `problem()` checks them.

    `source` is a YAML file, a dict, or the root of a parsed tree. `fields` holds the top-level
    nodes by key. Copies from `with_keys` share the data files that have been read.
    """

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
        """Return a copy in which `overrides` replace the top-level keys. None is ignored.

        Keys that would conflict with an override are dropped: `n` and `tol` replace each other, and
        `training` and `seed` go if the new objective or training vector has no use for them.
        """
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
        """Return a copy at this frequency. A config with `wavelength` gets 1/frequency there."""
        if "wavelength" in self.fields:
            return self.with_keys({"wavelength": 1 / frequency})
        return self.with_keys({"frequency": frequency})

    def problem(self, known: CheckedConfig | None = None) -> Any:
        """Check the config, read its files, and return its `Problem`, `Box` or `Transient`.

        `known` is this same problem under other fit settings, if there is one. Its messages are
        reused, and so is a waveguide's spectrum.
        """
        root = Node(None, self.root.source)
        context = Context(root, dict(self.fields), self._folder, self._loaded, known=known)
        for key, value in DEFAULTS.items():
            context.default(key, value)
        context.convention = _read_convention(context.fields["time_convention"])
        context.allowed = read_allowances(context.fields.get("allow"))
        kind = kind_of_config(self.fields)
        if "n" not in context.fields:
            context.default("tol", kind.default_tol)
        if "time" not in self.fields:
            context.refuse(("solver",), "names a time-domain solver. Add `time`, or remove it.")
            context.refuse(("equation",), "names a time-domain equation. Add `time`, or remove it.")
            if "box" not in self.fields:
                context.refuse(("stencil",), "is for a `box`. Add one, or remove it.")
        return replace(
            kind.read(context),
            time_convention=context.convention,
            config=_resolved_yaml(context.fields, kind.unused_keys),
            name=root.source,
            notes=known.notes if known else tuple(map(one_line, context.notes)),
            warnings=known.warnings if known else tuple(map(one_line, context.warnings)),
            origin=self,
        )


def is_hdf5(path: Path) -> bool:
    """Return whether `path` is a regular file that starts with HDF5's signature."""
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as stream:
                return stream.read(len(HDF5_SIGNATURE)) == HDF5_SIGNATURE
    return False


def _resolved_yaml(fields: dict[str, Node], idle: tuple[str, ...]) -> str:
    """Return the config as YAML, with its values as they were parsed, and no `idle` keys."""
    return dump_yaml({k: fields[k].plain() for k in KEYS if k in fields and k not in idle})


def config_of(source: ConfigLike) -> Config:
    """Return the `Config` for a file name, a dict or a problem.

    A problem that came from a result file has its stored YAML parsed again.
    """
    if isinstance(source, CheckedConfig):
        return source.origin or Config(parse_yaml(source.config, source.name))
    return Config(source)


def load_problem(source: ConfigLike, overrides: Mapping[str, Any]) -> Any:
    """Return the checked problem for a config or a problem, with `overrides` replacing keys.

    An override of None is ignored. If `source` is a problem and only the fit's settings change, its
    costly parts are reused; with no change it is returned itself.
    """
    overrides = {key: value for key, value in overrides.items() if value is not None}
    known = (
        source
        if isinstance(source, CheckedConfig) and set(overrides) <= set(SETTINGS_KEYS)
        else None
    )
    if known and not overrides:
        return known
    return config_of(source).with_keys(overrides).problem(known)


def _read_convention(node: Node) -> str:
    """Return "exp(+iwt)" or "exp(-iwt)", from any usual spelling, such as "exp(-j*omega*t)"."""
    word = re.sub(r"[\s*]", "", node.text().lower()).replace("omega", "w")
    word = word.translate(str.maketrans("ωj−–", "wi--")).replace("(i", "(+i")
    if word not in CONVENTIONS:
        node.fail(f"{quoted(node.value)} is not known. Use {' or '.join(CONVENTIONS)}.")
    node.understood = word
    return word
