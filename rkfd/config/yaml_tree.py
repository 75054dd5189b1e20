"""YAML text to a tree of nodes, within limits, with every scalar left as it was typed."""

import re
from dataclasses import dataclass, field
from typing import Any

import yaml

from rkfd import limits
from rkfd.config.node import Node, repeated
from rkfd.exceptions import InputError

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_DUMPER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "seq", "map")} | {
    None,
    "!",
}


def dump_yaml(document: Any) -> str:
    return yaml.dump(document, Dumper=_DUMPER, sort_keys=False, default_flow_style=None)


def parse_yaml(text: str, source: str) -> Node:
    # A list's dash pasted from a PDF, and tabs on lines that hold nothing.
    text = re.sub(r"(?m)^( *)[−–—] ", r"\1- ", text)
    text = re.sub(r"(?m)^[ \t]+(?=#|$)", lambda blank: " " * len(blank[0]), text)
    indented = re.search(r"(?m)^ *\t", text)
    if indented:
        line = text.count("\n", 0, indented.start()) + 1
        Node(None, source, line).fail("a tab indents this line, which YAML forbids. Use spaces.")
    builder = _Builder(source)
    # Parsing up to the limit would take seconds; the separators give a quick lower bound.
    _check_count(Node(None, source), text.count(",") + text.count("- ") + text.count(": "))
    try:
        for event in yaml.parse(text.replace("\t", " "), _LOADER):
            builder.take(event)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        problem = str(getattr(error, "problem", None) or getattr(error, "reason", "bad syntax"))
        if "nesting" in problem:  # newer parsers have a limit of their own, met while looking ahead
            _check_depth(Node(None, source, mark.line + 1 if mark else 0), limits.YAML_DEPTH)
        start = getattr(error, "context_mark", None)
        begun = f", in what starts on line {start.line + 1}" if start else ""
        Node(None, source, mark.line + 1 if mark else 0).fail(
            f"not valid YAML ({problem}{begun}). Check the indentation, the brackets and quotes, "
            "and that each colon has a space after it."
        )
    if builder.root is None or builder.root.value is None:
        raise InputError(f"{source}: the file is empty. `rkfd init` writes an example.")
    return builder.root


@dataclass
class _Open:
    """A list or mapping that is still being read."""

    node: Node
    anchor: str | None
    values_before: int
    key: Node | None = None
    merged: list[Node] = field(default_factory=list)
    gaps: list[int] = field(default_factory=list)  # between the scalars of a list
    last_end: int = -1


class _Builder:
    def __init__(self, source: str) -> None:
        self.source = source
        self.root: Node | None = None
        self._stack: list[_Open] = []
        self._anchors: dict[str, tuple[Node, int]] = {}
        self._values = 0

    def take(self, event: Any) -> None:
        start, end = event.start_mark, event.end_mark
        node = Node(None, self.source, start.line + 1)
        if getattr(event, "tag", None) not in _TAGS:
            node.fail("YAML tags are not read. Remove the word that starts with `!`.")
        if isinstance(event, yaml.ScalarEvent):
            node.value = (
                None if not event.style and event.value in ("", "~", "null") else event.value
            )
            self._count(node, 1)
            if self._stack and self._stack[-1].node.is_list:
                self._stack[-1].gaps.append(start.index - self._stack[-1].last_end)
                self._stack[-1].last_end = end.index
            self._close(node, event.anchor, 1)
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                node.fail("this alias has no finished anchor above it. Write the value out.")
            original, size = self._anchors[str(event.anchor)]
            self._count(node, 10 * size)  # copies are cheap to write, so they get a tenth the room
            self._close(_copy(original, len(self._stack)), None, size)
        elif isinstance(event, yaml.CollectionStartEvent):
            node.value = [] if isinstance(event, yaml.SequenceStartEvent) else {}
            _check_depth(node, len(self._stack))
            self._stack.append(_Open(node, event.anchor, self._values))
            self._count(node, 1)
        elif isinstance(event, yaml.CollectionEndEvent):
            done = self._stack.pop()
            _merge(done)
            self._close(done.node, done.anchor, self._values - done.values_before)
            if _has_decimal_commas(done):
                done.node.fail(
                    "this list seems to use decimal commas. Write [0.5, 1.5], with a "
                    "space after each comma between items."
                )

    def _count(self, node: Node, values: int) -> None:
        self._values += values
        _check_count(node, self._values)

    def _close(self, node: Node, anchor: str | None, size: int) -> None:
        if anchor:
            self._anchors[anchor] = node, size
        if not self._stack:
            if self.root and self.root.value is not None and node.value is not None:
                node.fail("a second YAML document starts here. Keep one config in a file.")
            self.root = node if node.value is not None else self.root
            return
        parent = self._stack[-1]
        if parent.node.is_list:
            parent.node.adopt(len(parent.node.value), node)
        elif parent.key is None:
            if not isinstance(node.value, str):
                node.fail(
                    "a key must be a word. Put it in quotes, or check for a stray bracket or colon."
                )
            parent.key = node
        else:
            key, node.line, parent.key = parent.key.value, parent.key.line, None
            if key == "<<":
                parent.merged += node.one_or_more()
                return
            earlier = parent.node.value.get(key)
            parent.node.adopt(key, node)
            if earlier and not key.isdigit():  # digits come of decimal commas, named later
                node.fail(repeated(earlier))


def _check_count(node: Node, values: int) -> None:
    if values > limits.YAML_VALUES:
        node.fail(
            f"the config is past the limit of {limits.YAML_VALUES:,} values, with aliases "
            "expanded. Put long lists in files, and use `repeat` for repeated layers."
        )


def _check_depth(node: Node, depth: int) -> None:
    if depth >= limits.YAML_DEPTH:
        node.fail(
            f"nested deeper than the limit of {limits.YAML_DEPTH} levels. Check the brackets."
        )


def _copy(original: Node, depth: int) -> Node:
    _check_depth(original, depth)
    if not isinstance(original.value, list | dict):
        return Node(original.value, original.source, original.line)
    node = Node([] if original.is_list else {}, original.source, original.line)
    for child in original.value if isinstance(original.value, list) else original.value.values():
        node.adopt(child.key, _copy(child, depth + 1))
    return node


def _merge(done: _Open) -> None:
    for other in done.merged:
        if not isinstance(other.value, dict):
            other.fail("`<<` merges a mapping. Give it an alias of one.")
        for key, child in other.value.items():
            if key not in done.node.value:
                done.node.adopt(key, child)


def _has_decimal_commas(done: _Open) -> bool:
    """[0,5, 1,25]: some commas have a space, and the others stand between digits."""
    tight = [gap == 1 for gap in done.gaps[1:]]
    if not any(tight) or all(tight) or len(done.gaps) != len(done.node.value):
        return False
    texts = [str(item.value) for item in done.node.value]
    return (
        not any("." in text for text in texts)
        and all(
            text[0].isdigit()
            for text, close in zip(texts[1:], tight, strict=True)
            if close and text
        )
        and not any(map(bool.__and__, tight, tight[1:]))
    )
