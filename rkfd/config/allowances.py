"""The words of the config key `allow`. Each permits an input that is usually a mistake."""

from rkfd.config.node import Node

ALLOWANCES = ("gain", "coarse-mesh", "fine-mesh", "thin-layers", "high-contrast")


def read_allowances(node: Node | None) -> frozenset[str]:
    """Return the words of the key `allow`, whose `node` holds one or a list, or is None."""
    items = node.one_or_more() if node else []
    return frozenset(item.choice(ALLOWANCES) for item in items)


def if_meant(word: str) -> str:
    """Return the closing sentence of an error that `allow: word` would suppress."""
    return f"If this is meant, add `allow: {word}`."
