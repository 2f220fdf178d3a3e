# SPDX-License-Identifier: GPL-3.0-or-later
"""Users' names in plots. Matplotlib's font lacks many scripts, and it writes left to right."""

import unicodedata

from matplotlib.font_manager import FontProperties, findfont, get_font

from .array_file import ArrayFile


def can_draw(text: str) -> bool:
    font = get_font(findfont(FontProperties()))
    return all(
        font.get_char_index(ord(letter)) and unicodedata.bidirectional(letter) not in ("R", "AL")
        for letter in text
    )


def node_labels(array: ArrayFile) -> list[str]:
    """A name that cannot be drawn gives way to the node's place in the file, from #1."""
    return [node.name if can_draw(node.name) else f"#{node.index + 1}" for node in array.nodes]
