"""Refuse a file that is ambiguous, until a key of the config settles how to read it."""

from collections.abc import Collection, Mapping

from rkfd.config.node import Node


def ignored(fields: Mapping[str, Node], options: Collection[str]) -> list[str]:
    """Return the words under the config's key `ignore`, each of which must be one of `options`."""
    return [x.choice(options) for x in fields["ignore"].one_or_more()] if "ignore" in fields else []


def settle(
    node: Node,
    fields: Mapping[str, Node],
    name: str,
    doubts: Mapping[str, str],
    options: Collection[str],
) -> None:
    """Refuse the file `name`, at the config's `node`, if any of its doubts is left unsettled.

    `doubts` maps the config entry that would settle each ambiguity to its message. That entry is a
    key such as "axes", or "ignore: WORD" for one of the `options`. `fields` has the keys that were
    given.
    """
    settled = {*fields, *(f"ignore: {word}" for word in ignored(fields, options))}
    unsettled = [key for key in doubts if key not in settled]
    if not unsettled:
        return
    words = [key.removeprefix("ignore: ") for key in doubts if key.startswith("ignore: ")]
    doubt = "; ".join(doubts[key] for key in unsettled)
    if unsettled[0].startswith("ignore: "):
        node.fail(f"{name}: {doubt}. To read it all the same, give `ignore: [{', '.join(words)}]`.")
    node.fail(f"{name}: {doubt}.")
