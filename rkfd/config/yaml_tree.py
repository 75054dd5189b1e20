"""YAML text to a tree of nodes, within limits, with every scalar left as it was typed."""

import re
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import yaml

from rkfd import limits
from rkfd.config.node import Node, repeated_key_message
from rkfd.exceptions import InputError

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_DUMPER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
_ALLOWED_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "seq", "map")} | {
    None,
    "!",
}


def dump_yaml(document: Any) -> str:
    return yaml.dump(document, Dumper=_DUMPER, sort_keys=False, default_flow_style=None)


def parse_yaml(text: str, source: str) -> Node:
    """Parse YAML `text` and return its root node. `source` names the file in error messages.

    Scalars stay strings, and aliases are expanded. Bad syntax, an empty file, or a document past
    the limits on size and depth raises `InputError`.
    """
    # Repair two harmless slips: a list's dash pasted from a PDF, and tabs on an empty line.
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
class _OpenCollection:
    """A list or mapping that is still being read."""

    node: Node
    anchor: str | None
    values_before: int  # the document's count of values when this one began
    key: Node | None = None  # a mapping's key that still waits for its value
    merged: list[Node] = field(default_factory=list)  # the values of its `<<` keys
    gaps: list[int] = field(default_factory=list)  # the characters before each scalar of a list
    last_end: int = -1  # the position in the text at which its last scalar ended


class _Builder:
    """Builds a tree of nodes, in `root`, from the events of PyYAML's parser."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.root: Node | None = None
        self._stack: list[_OpenCollection] = []
        self._anchors: dict[str, tuple[Node, int]] = {}  # each node, and the values in it
        self._values = 0

    def take(self, event: Any) -> None:
        """Add one parser event to the tree: a scalar, an alias, or a collection's start or end."""
        start, end = event.start_mark, event.end_mark
        node = Node(None, self.source, start.line + 1)
        if getattr(event, "tag", None) not in _ALLOWED_TAGS:
            node.fail("YAML tags are not read. Remove the word that starts with `!`.")
        if isinstance(event, yaml.ScalarEvent):
            node.value = (
                None if not event.style and event.value in ("", "~", "null") else event.value
            )
            self._count(node, 1)
            if self._stack and self._stack[-1].node.is_list:
                self._stack[-1].gaps.append(start.index - self._stack[-1].last_end)
                self._stack[-1].last_end = end.index
            self._attach(node, event.anchor, 1)
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                node.fail("this alias has no finished anchor above it. Write the value out.")
            original, size = self._anchors[str(event.anchor)]
            # A short alias can expand to a huge tree, so its values count tenfold.
            self._count(node, 10 * size)
            self._attach(_copy(original, len(self._stack)), None, size)
        elif isinstance(event, yaml.CollectionStartEvent):
            node.value = [] if isinstance(event, yaml.SequenceStartEvent) else {}
            _check_depth(node, len(self._stack))
            self._stack.append(_OpenCollection(node, event.anchor, self._values))
            self._count(node, 1)
        elif isinstance(event, yaml.CollectionEndEvent):
            collection = self._stack.pop()
            _apply_merge_keys(collection)
            self._attach(
                collection.node, collection.anchor, self._values - collection.values_before
            )
            if _has_decimal_commas(collection):
                collection.node.fail(
                    "this list seems to use decimal commas. Write [0.5, 1.5], with a "
                    "space after each comma between items."
                )

    def _count(self, node: Node, values: int) -> None:
        """Add `values` to the document's count, and raise at `node` if that passes the limit."""
        self._values += values
        _check_count(node, self._values)

    def _attach(self, node: Node, anchor: str | None, size: int) -> None:
        """Put a finished node in its place: the root, a list's item, or a key or its value.

        If the node has an `anchor`, it is remembered for later aliases, with `size`, the number of
        values in it.
        """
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
            # A key of digits comes from a decimal comma, which `Node.fields` reports better.
            if earlier and not key.isdigit():
                node.fail(repeated_key_message(earlier))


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
    """Return a deep copy of the node that an alias refers to, for use `depth` levels down."""
    _check_depth(original, depth)
    if not isinstance(original.value, list | dict):
        return Node(original.value, original.source, original.line)
    node = Node([] if original.is_list else {}, original.source, original.line)
    for child in original.value if isinstance(original.value, list) else original.value.values():
        node.adopt(child.key, _copy(child, depth + 1))
    return node


def _apply_merge_keys(collection: _OpenCollection) -> None:
    """Give a mapping those entries of its `<<` mappings whose keys it does not have yet."""
    for other in collection.merged:
        if not isinstance(other.value, dict):
            other.fail("`<<` merges a mapping. Give it an alias of one.")
        for key, child in other.value.items():
            if key not in collection.node.value:
                collection.node.adopt(key, child)


def _has_decimal_commas(collection: _OpenCollection) -> bool:
    """Return whether a list looks like [0,5, 1,25], where [0.5, 1.25] was meant.

    That is so if no item has a decimal point, and only some commas lack a space. Each of those must
    come before a digit, and no two may follow each other.
    """
    tight = [gap == 1 for gap in collection.gaps[1:]]  # the commas with no space after them
    if not any(tight) or all(tight) or len(collection.gaps) != len(collection.node.value):
        return False
    texts = [str(item.value) for item in collection.node.value]
    return (
        not any("." in text for text in texts)
        and all(
            text[0].isdigit()
            for text, close in zip(texts[1:], tight, strict=True)
            if close and text
        )
        and not any(first and second for first, second in pairwise(tight))
    )
