# SPDX-License-Identifier: GPL-3.0-or-later
"""Who hears whom. `hears[i]` lists the nodes that node i follows.

Sets of nodes are bit masks, which keeps a search of a thousand fully connected nodes quick.
"""

from collections.abc import Sequence

Hears = Sequence[Sequence[int]]


def find_unreachable(hears: Hears) -> tuple[int, int] | None:
    """A speaker and a listener with no path between them, or None if strongly connected."""
    return _find_unreachable(*_masks(hears), among=(1 << len(hears)) - 1)


def critical_nodes(hears: Hears) -> list[int]:
    """The nodes without which the rest are no longer strongly connected."""
    speakers, listeners = _masks(hears)
    everyone = (1 << len(hears)) - 1
    return [
        node
        for node in range(len(hears))
        if _find_unreachable(speakers, listeners, among=everyone ^ (1 << node))
    ]


def count_one_way_links(hears: Hears) -> int:
    return sum((heard & ~back).bit_count() for heard, back in zip(*_masks(hears), strict=True))


def two_way_pairs(hears: Hears) -> list[tuple[int, int]]:
    speakers, _ = _masks(hears)
    return [
        (a, b) for a, heard in enumerate(hears) for b in heard if a < b and speakers[b] >> a & 1
    ]


def _masks(hears: Hears) -> tuple[list[int], list[int]]:
    """For each node, those that it hears and those that hear it."""
    speakers, listeners = [0] * len(hears), [0] * len(hears)
    for listener, heard in enumerate(hears):
        for speaker in heard:
            speakers[listener] |= 1 << speaker
            listeners[speaker] |= 1 << listener
    return speakers, listeners


def _find_unreachable(
    speakers: list[int], listeners: list[int], among: int
) -> tuple[int, int] | None:
    root = _first(among)
    if deaf := _unreached(root, listeners, among):
        return root, _first(deaf)
    if unheard := _unreached(root, speakers, among):
        return _first(unheard), root
    return None


def _unreached(root: int, edges: list[int], among: int) -> int:
    pending = 1 << root
    left = among ^ pending
    while pending and left:
        node = _first(pending)
        found = edges[node] & left
        left ^= found
        pending ^= found | 1 << node
    return left


def _first(nodes: int) -> int:
    return (nodes & -nodes).bit_length() - 1
