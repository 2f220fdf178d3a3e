# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads a measured oscillator: what `track --csv` writes, or seconds and time error."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import numpy as np
from numpy.typing import NDArray

from .._core import MAX_RECORD
from ..errors import InputError
from .document import read_text
from .table import parse_table

Reals = NDArray[np.float64]
_MOST_BYTES = 128 << 20
_FEWEST_ROWS = 16
_TRACKED = ("tone", "time_s", "phase_rad", "stretch")
_POWERS = {"ms": -3, "us": -6, "μs": -6, "ns": -9, "ps": -12}
_NOT_TIME = {"hz", "freq", "frequency", "rad", "deg", "degrees", "cycles", "ppm", "ppb"}
_ERROR_WORDS = {"error", "offset", "phase", "tie"}
_WIDEST_OFFSET = 1e-3


@dataclass(frozen=True)
class Record:
    errors_s: Reals
    step_s: float
    is_tracked: bool
    """It held phases, so it took a carrier to turn them into time."""


def read_record(path: Path, carrier_hz: float) -> Record:
    table = parse_table(read_text(path, "an oscillator's record", _MOST_BYTES), path, MAX_RECORD)
    tracked = [_place(table.names, name) for name in _TRACKED]
    is_tracked = None not in tracked
    if is_tracked:
        time_s, errors_s = _longest_stretch(*table.columns(cast(list[int], tracked)))
        errors_s /= math.tau * carrier_hz
    elif len(table.numeric) == 2:
        places = sorted(table.numeric, key=lambda k: bool(_ERROR_WORDS & _words(table.names[k])))
        scales = [[_scale(path, table.names[place])] for place in places]
        time_s, errors_s = table.columns(places) * scales
        _check_steps(path, table.lines, time_s)
    else:
        raise InputError(
            f"{path}:{table.lines[0]}: has {len(table.numeric)} columns of numbers; it needs two, "
            "of seconds and time error in seconds, or those of `track --csv`"
        )
    if len(time_s) < _FEWEST_ROWS:
        raise InputError(f"{path}: needs at least {_FEWEST_ROWS} rows in one unbroken stretch")
    step_s = (time_s[-1] - time_s[0]) / (len(time_s) - 1)
    if not np.abs(np.diff(errors_s)).max() <= _WIDEST_OFFSET * step_s:
        raise InputError(f"{path}: its frequency is over 1000 ppm off; is the error in seconds?")
    return Record(np.ascontiguousarray(errors_s), step_s, is_tracked)


def _words(name: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+", name))


def _place(names: Sequence[str], wanted: str) -> int | None:
    return next((k for k, name in enumerate(names) if _words(wanted) <= _words(name)), None)


def _scale(path: Path, name: str) -> float:
    """From the unit that a column's name gives, to seconds."""
    words = _words(name)
    if _NOT_TIME.intersection(words):
        raise InputError(f"{path}: the column {name!r} is not a time; give time error in seconds")
    return 10.0 ** next((_POWERS[word] for word in sorted(words) if word in _POWERS), 0)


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
