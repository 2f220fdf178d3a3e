# SPDX-License-Identifier: GPL-3.0-or-later
"""A sweep's results, and their CSV file."""

import csv
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, fields
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..result import Result, Score
from .grid import Axis, Point

_NUMBERS = ("lock_time_s", *(each.name for each in fields(Score)))
# A spreadsheet would take these for a formula, a number or a date.
_NOT_PLAINLY_TEXT = re.compile(r"[=+\-@'\s\d]|\.\d")


def scores_of(result: Result, warnings: list[str]) -> dict[str, Any]:
    """JSON has no NaN, so None stands for a figure that is missing."""
    found = result.as_dict()
    numbers = {name: found[name] for name in _NUMBERS}
    return {
        "locked": result.locked,
        **{name: None if v is None or not math.isfinite(v) else v for name, v in numbers.items()},
        "warnings": "; ".join(filter(None, [*warnings, found.get("failure")])),
    }


@dataclass(frozen=True)
class Run:
    point: Point
    seed: int
    scores: dict[str, Any]
    failure: str = ""
    """Why it has no scores."""

    def number(self, name: str) -> float:
        value = self.scores.get(name)
        return float(value) if isinstance(value, int | float) else math.nan


@dataclass(frozen=True)
class Sweep:
    """`sweep["phase_error_deg"]` is that column of the CSV file, as a NumPy array."""

    axes: list[Axis]
    runs: list[Run]
    resumed: int = 0
    """How many of the runs an earlier sweep had made."""
    files: tuple[Path, ...] = ()

    @property
    def columns(self) -> list[str]:
        keys = [axis.key for axis in self.axes]
        return [*keys, "seed", "locked", *_NUMBERS, "warnings", "failure"]

    @property
    def rows(self) -> list[dict[str, Any]]:
        """One for each run. `pandas.DataFrame` takes them as they are."""
        return [dict(zip(self.columns, self._cells(run), strict=True)) for run in self.runs]

    def __getitem__(self, column: str) -> NDArray[Any]:
        return np.array([row[column] for row in self.rows])

    def by_point(self) -> Iterator[tuple[Point, list[Run]]]:
        for point, runs in groupby(self.runs, lambda run: run.point):
            yield point, list(runs)

    def write_csv(self, path: Path) -> None:
        with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
            writer = csv.writer(file)
            writer.writerow(map(_for_spreadsheet, self.columns))
            writer.writerows(map(_for_spreadsheet, self._cells(run)) for run in self.runs)

    def _cells(self, run: Run) -> list[Any]:
        places = zip(self.axes, run.point.places, strict=True)
        return [
            *((axis.numbers or axis.labels)[place] for axis, place in places),
            run.seed,
            run.scores.get("locked") is True,
            *map(run.number, _NUMBERS),
            str(run.scores.get("warnings", "")),
            run.failure,
        ]


def spread_of(runs: list[Run], name: str) -> tuple[float, float, float]:
    """The least, the median and the greatest, of the runs that have that figure."""
    values = [value for run in runs if not math.isnan(value := run.number(name))]
    return (min(values), float(np.median(values)), max(values)) if values else (math.nan,) * 3


def _for_spreadsheet(value: Any) -> Any:
    if isinstance(value, str):
        return f"'{value}" if _NOT_PLAINLY_TEXT.match(value) else value
    if isinstance(value, bool):
        return str(value).lower()
    return "" if math.isnan(value) else value
