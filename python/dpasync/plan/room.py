# SPDX-License-Identifier: GPL-3.0-or-later
"""What a real room will do to an array that passed its checks."""

from collections.abc import Iterator

from .._core import RECIPROCAL_HZ
from ..array_file import ArrayFile
from ..array_file.room import has_real_radios
from ..graph import two_way_pairs
from ..units import FREQUENCY

# With fewer, the links that are right cannot outvote one that drifts.
_LINKS_TO_OUTVOTE = 3
_MOST_NAMES = 6


def cautions(array: ArrayFile) -> Iterator[str]:
    pairs = two_way_pairs([node.hears for node in array.nodes])
    yield from _one_way_nodes(array, {index for pair in pairs for index in pair})
    yield from _distant_pilots(array, pairs)
    yield from unset_clocks(array)


def _list(names: list[str]) -> str:
    rest = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + (f" and {rest} more" if rest > 0 else "")


def _one_way_nodes(array: ArrayFile, two_way: set[int]) -> Iterator[str]:
    names = [
        node.name
        for node in array.nodes
        if node.index not in two_way and len(node.hears) < _LINKS_TO_OUTVOTE
    ]
    if names:
        yield (
            f"{_list(names)}: no defence against a moving path, which looks like clock drift; "
            f"keep the room still, or give each a two-way link or {_LINKS_TO_OUTVOTE} one-way ones"
        )


def _distant_pilots(array: ArrayFile, pairs: list[tuple[int, int]]) -> Iterator[str]:
    nodes = array.nodes
    apart_hz, first, second = max(
        ((abs(nodes[a].pilot_hz - nodes[b].pilot_hz), a, b) for a, b in pairs), default=(0.0, 0, 0)
    )
    if apart_hz > RECIPROCAL_HZ:
        yield (
            f"the pilots of {nodes[first].name} and {nodes[second].name} are "
            f"{FREQUENCY.format(apart_hz, 3)} apart, so a reflection moves them differently and "
            f"cancels only in part; keep two-way pairs within {FREQUENCY.format(RECIPROCAL_HZ)}"
        )


def unset_clocks(array: ArrayFile) -> Iterator[str]:
    if array.settings["time_transfer"] or not has_real_radios(array.settings):
        return
    radios = {node.name: node.settings["radio"] for node in array.nodes}
    names = [
        name for name, radio in radios.items() if radio and radio.time_source in (None, "internal")
    ]
    if names:
        yield (
            f"{_list(names)}: no PPS, so time comes from the host's clock, which must be right to "
            "0.1 ms; set time_transfer: true, or give a time_source"
        )
