# SPDX-License-Identifier: GPL-3.0-or-later
"""The blocks, from their GRC definitions and their Python signatures."""

import inspect
import re
import textwrap
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml
from gnuradio import dpasync
from markdown import code


def describe(folder: Path) -> Iterator[str]:
    blocks = [yaml.safe_load(path.read_text()) for path in folder.glob("*.block.yml")]
    blocks.sort(key=lambda block: block["label"])
    uses = Counter(text for block in blocks for text in _paragraphs(block))
    shared = [text for text, count in uses.items() if count > 1]
    for block in blocks:
        yield from (f"## {block['label']}", "", f"`{_signature(block)}`", "", _ports(block), "")
        yield from (_prose(text) for text in _paragraphs(block) if text not in shared)
    yield from ("## What several blocks share", "")
    yield from map(_prose, shared)


def _paragraphs(block: dict[str, Any]) -> list[str]:
    return block["documentation"].split("\n\n")


def _prose(text: str) -> str:
    text = re.sub(r"^((?:[A-Z]\w*,? ?)+):", r"**\1:**", text)
    return textwrap.fill(text, 100, break_on_hyphens=False) + "\n"


def _signature(block: dict[str, Any]) -> str:
    name = block["id"].removeprefix("dpasync_")
    parameters = list(inspect.signature(getattr(dpasync, name).__init__).parameters.values())[1:]
    plain = [each.replace(annotation=each.empty) for each in parameters]
    return f"dpasync.{name}({', '.join(map(str, plain))})"


def _ports(block: dict[str, Any]) -> str:
    sentences = []
    for side in ("inputs", "outputs"):
        names = [port.get("id") or port.get("label") or side[:-4] for port in block.get(side, ())]
        if names:
            sentences.append(f"{side.capitalize()}: {code(names)}.")
    if callbacks := block["templates"].get("callbacks"):
        sentences.append(f"While it runs: {code(each.partition('(')[0] for each in callbacks)}.")
    return textwrap.fill(" ".join(sentences), 100)
