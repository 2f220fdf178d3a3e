# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads a measured oscillator: what `track --csv` writes, or seconds and time error."""

import csv
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .._core import MAX_RECORD
from ..errors import InputError
from .document import read_text

Reals = NDArray[np.float64]
_MOST_BYTES = 128 << 20
_FEWEST_ROWS = 16
_TRACKED = ("tone", "time_s", "phase_rad", "stretch")
_POWERS = {"ms": -3, "us": -6, "µs": -6, "μs": -6, "ns": -9, "ps": -12}
_NOT_TIME = {"hz", "freq", "frequency", "rad", "deg", "degrees", "cycles", "ppm", "ppb"}
_WIDEST_OFFSET = 1e-3


@dataclass(frozen=True)
class Record:
    errors_s: Reals
    step_s: float
    is_tracked: bool
    """It held phases, so it took a carrier to turn them into time."""


def read_record(path: Path, carrier_hz: float) -> Record:
    header, lines, table = _read_table(path)
    is_tracked = set(_TRACKED) <= set(header)
    if is_tracked:
        time_s, errors_s = _longest_stretch(*(table[:, header.index(name)] for name in _TRACKED))
        errors_s /= math.tau * carrier_hz
    elif table.shape[1] == 2:
        names = header if len(header) == 2 else ("", "")
        time_s, errors_s = (table[:, k] * _scale(path, name) for k, name in enumerate(names))
        _check_steps(path, lines, time_s)
    else:
        raise InputError(
            f"{path}:{lines[0]}: has {table.shape[1]} columns; it needs two, of seconds and time "
            "error in seconds, or those of `track --csv`"
        )
    if len(time_s) < _FEWEST_ROWS:
        raise InputError(f"{path}: needs at least {_FEWEST_ROWS} rows in one unbroken stretch")
    step_s = (time_s[-1] - time_s[0]) / (len(time_s) - 1)
    if not np.abs(np.diff(errors_s)).max() <= _WIDEST_OFFSET * step_s:
        raise InputError(f"{path}: its frequency is over 1000 ppm off; is the error in seconds?")
    return Record(np.ascontiguousarray(errors_s), step_s, is_tracked)


def _read_table(path: Path) -> tuple[list[str], list[int], Reals]:
    """The header in lower case, each row's line, and the numbers. Titles above are passed over."""
    text = read_text(path, "an oscillator's record", _MOST_BYTES)
    filled = [
        (number, line.strip())
        for number, line in enumerate(text.splitlines(), 1)
        if line.strip(' \t\u00a0,;"') and not line.lstrip().startswith("#")
    ]
    if len(filled) > MAX_RECORD:
        raise InputError(f"{path}: has over {MAX_RECORD} rows; keep a shorter stretch")
    delimiter = next((each for each in "\t;|," if filled and each in filled[-1][1]), " ")
    header: list[str] = []
    lines: list[int] = []
    rows: list[list[float]] = []
    for number, line in filled:
        cells = next(csv.reader([line[:4096]], delimiter=delimiter, skipinitialspace=True))
        cells = [cell.strip() for cell in cells if cell.strip()]
        row = _numbers(cells)
        if row and (not rows or len(row) == len(rows[0])):
            rows.append(row)
            lines.append(number)
        elif rows:
            raise InputError(f"{path}:{number}: is not a row of {len(rows[0])} numbers")
        else:
            header = [cell.lower() for cell in cells]
    if not rows or (set(_TRACKED) <= set(header) and len(header) != len(rows[0])):
        raise InputError(f"{path}: has no table of numbers")
    return header, lines, np.array(rows)


def _numbers(cells: Sequence[str]) -> list[float]:
    try:  # A comma that is left within a cell is a decimal one.
        row = [float(cell.replace(",", ".").replace("\u2212", "-")) for cell in cells]
    except ValueError:
        return []
    return row if all(map(math.isfinite, row)) else []


def _scale(path: Path, name: str) -> float:
    """From the unit that a column's name gives, to seconds."""
    words = re.findall(r"[^\W\d_]+", name)
    if _NOT_TIME.intersection(words):
        raise InputError(f"{path}: the column {name!r} is not a time; give time error in seconds")
    return 10.0 ** next((_POWERS[word] for word in words if word in _POWERS), 0)


def _check_steps(path: Path, lines: Sequence[int], time_s: Reals) -> None:
    steps_s = np.diff(time_s)
    usual_s = float(np.median(steps_s)) if len(steps_s) else 0.0
    uneven = np.flatnonzero(~(np.abs(steps_s - usual_s) < usual_s / 4))
    if len(uneven):
        raise InputError(
            f"{path}:{lines[uneven[0] + 1]}: the first column must rise in even steps, "
            f"but goes from {time_s[uneven[0]]:.9g} to {time_s[uneven[0] + 1]:.9g} s"
        )


def _longest_stretch(tone: Reals, time_s: Reals, phase_rad: Reals, stretch: Reals) -> list[Reals]:
    """Of the first tone. Rounds in which it was not heard are filled in."""
    is_first = tone == tone[0]
    numbers, counts = np.unique(stretch[is_first], return_counts=True)
    kept = np.flatnonzero(is_first & (stretch == numbers[counts.argmax()]))
    kept = kept[np.unique(time_s[kept], return_index=True)[1]]
    time_s, phase_rad = time_s[kept], phase_rad[kept]
    steps = (time_s[-1] - time_s[0]) / np.median(np.diff(time_s)) if len(kept) > 1 else 0
    even_s = np.linspace(time_s[0], time_s[-1], round(min(steps + 1, MAX_RECORD)))
    return [even_s, np.interp(even_s, time_s, phase_rad)]
