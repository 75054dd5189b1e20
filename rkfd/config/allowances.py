"""The words of the key `allow`. Each states that an input which is usually a slip is meant."""

from rkfd.config.node import Node

ALLOWANCES = ("gain", "coarse-mesh", "fine-mesh", "thin-layers", "high-contrast")


def read_allowances(node: Node | None) -> frozenset[str]:
    """From one word or a list of them."""
    items = node.one_or_more() if node else []
    return frozenset(item.choice(ALLOWANCES) for item in items)


def if_meant(word: str) -> str:
    """The last sentence of a refusal that this word lifts."""
    return f"If this is meant, add `allow: {word}`."
