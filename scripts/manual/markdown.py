# SPDX-License-Identifier: GPL-3.0-or-later
"""Pieces of Markdown."""

from collections.abc import Iterable, Iterator


def table(headings: list[str], rows: Iterable[list[str]]) -> Iterator[str]:
    """Without the columns that no row fills."""
    rows = list(rows)
    kept = [place for place in range(len(headings)) if any(row[place] for row in rows)]
    lines = ["| " + " | ".join(row[place] for place in kept) + " |" for row in (headings, *rows)]
    yield from (lines[0], "|---" * len(kept) + "|", *lines[1:], "")


def code(words: Iterable[str]) -> str:
    return ", ".join(f"`{word}`" for word in words)


def capitalised(phrase: str) -> str:
    return phrase[:1].upper() + phrase[1:]
