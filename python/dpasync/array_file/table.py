# SPDX-License-Identifier: GPL-3.0-or-later
"""A table of numbers, as instruments and spreadsheets save one."""

import csv
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError

_LONGEST_LINE = 4096
_LONGEST_UNIT = 3
_TYPICAL_ROWS = 9
# A spreadsheet's errors start with # too, and they stand for a value.
_COMMENT = re.compile(r"\s*#(?!DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!)")


@dataclass(frozen=True)
class Table:
    path: Path
    names: list[str]
    """Of each column, as lower-case words joined by `_`. Empty where there is no header."""
    numeric: list[int]
    """The columns that hold numbers, and not remarks."""
    lines: list[int]
    _rows: list[str]
    _delimiter: str

    def columns(self, places: Sequence[int]) -> NDArray[np.float64]:
        """Only these need be sound."""
        values = np.empty((len(places), len(self._rows)))
        for row, text in enumerate(self._rows):
            cells = _cells(text, self._delimiter)
            for column, place in enumerate(places):
                cell = cells[place] if place < len(cells) else ""
                if (number := _number(cell)) is None:
                    raise InputError(
                        f"{self.path}:{self.lines[row]}: column {place + 1} holds {cell[:40]!r}, "
                        "which is not a plain number"
                    )
                values[column, row] = number
            if any(_number(cell) is not None for cell in cells[len(self.names) :]):
                raise InputError(f"{self.path}:{self.lines[row]}: has more numbers than other rows")
        return values


def parse_table(text: str, path: Path, most_rows: int) -> Table:
    """Titles above it, empty rows and lines that start with # are passed over."""
    filled = [
        (number, line)
        for number, line in enumerate(unicodedata.normalize("NFKC", text).splitlines(), 1)
        if line.strip(' \t,;"') and not _COMMENT.match(line)
    ]
    if len(filled) > most_rows:
        raise InputError(f"{path}: has over {most_rows} rows; keep a shorter stretch")
    ending = [line.strip() for _, line in filled[-_TYPICAL_ROWS:]]
    delimiter = next(
        (d for d in "\t;|," if 2 * sum(d in line for line in ending) > len(ending)), " "
    )
    typical = sorted((_cells(line, delimiter) for _, line in filled[-_TYPICAL_ROWS:]), key=_count)
    usual = typical[len(typical) // 2] if typical else []
    numeric = [place for place, cell in enumerate(usual) if _number(cell) is not None]
    if not numeric:
        raise InputError(f"{path}: has no table of plain numbers")
    names = [""] * len(usual)
    for first, (_, line) in enumerate(filled):  # noqa: B007
        cells = _cells(line, delimiter)
        is_as_wide = len(cells) > numeric[-1] and any(cells[place] for place in numeric[1:])
        if _count(cells) >= len(numeric) or (_count(cells) and is_as_wide and any(names)):
            break
        if not is_as_wide or _count(cells) or any(cells[len(usual) + 1 :]):
            names = [""] * len(usual)
            continue
        # A row of units adds to the names above it.
        if max(len(cell.strip("()[]")) for cell in cells) > _LONGEST_UNIT:
            names = [""] * len(usual)
        for place, cell in enumerate(cells[: len(usual)]):
            words = [*names[place].split("_"), *re.findall(r"[^\W_]+", cell.lower())]
            names[place] = "_".join(dict.fromkeys(filter(None, words)))
    lines, rows = zip(*filled[first:], strict=True)
    return Table(path, names, numeric, list(lines), list(rows), delimiter)


def _cells(line: str, delimiter: str) -> list[str]:
    line = line[:_LONGEST_LINE].strip(" ")
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _count(cells: Sequence[str]) -> int:
    return sum(_number(cell) is not None for cell in cells)


def _number(cell: str) -> float | None:
    try:  # A comma that is left within a cell is a decimal one.
        number = float(cell.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return None
    return number if math.isfinite(number) else None
