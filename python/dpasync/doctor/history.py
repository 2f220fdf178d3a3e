# SPDX-License-Identifier: GPL-3.0-or-later
"""The phases that a node measured during a trial, from its status messages."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pmt
from numpy.typing import NDArray

Reals = NDArray[np.float64]
_MOST_ROWS = 5000
_SHORTEST_INTERVAL_S = 1e-3
_FEWEST_ROWS = 64


@dataclass(frozen=True)
class History:
    time_s: Reals
    own_pilot_deg: Reals
    offsets_s: dict[str, Reals]
    """Each neighbour's clock less ours. NaN while its pilot is missing."""


@dataclass(frozen=True)
class Stretch:
    """Values in even steps, as a straight line and what is left."""

    step_s: float
    slope: float
    """A second."""
    wander: Reals

    @property
    def seconds(self) -> float:
        return self.step_s * (len(self.wander) - 1)

    def change_rms(self, span_s: float) -> float:
        """What no line foretells of a change over that span: its Allan deviation times it."""
        steps = min(max(round(span_s / self.step_s), 1), len(self.wander) // 4)
        changes = self.wander[steps:] - self.wander[:-steps]
        return float(np.sqrt(np.mean((changes[steps:] - changes[:-steps]) ** 2) / 2))


def status_interval_s(seconds: float) -> float:
    return max(seconds / _MOST_ROWS, _SHORTEST_INTERVAL_S)


def history_of(statuses: Sequence[Any], neighbours: Sequence[str], round_s: float) -> History:
    def column(*keys: str) -> Reals:
        values = statuses
        for key in map(pmt.intern, keys):
            values = [pmt.dict_ref(each, key, pmt.PMT_NIL) for each in values]
        return np.array([pmt.to_double(each) for each in values])

    def offsets_s(name: str) -> Reals:
        is_heard = np.isfinite(column("links", name, "snr_db"))
        return np.where(is_heard, column("links", name, "offset_s"), math.nan)

    # A time of day is good to 0.2 µs, which a frequency offset would turn into phase noise.
    time_s = column("time_s")
    time_s = np.rint((time_s - time_s[:1]) / round_s) * round_s
    own_pilot_deg = column("radio", "own_pilot_deg")
    return History(time_s, own_pilot_deg, {name: offsets_s(name) for name in neighbours})


def longest_stretch(time_s: Reals, values: Reals, cycle: float) -> Stretch | None:
    """With no gap and no slip of a `cycle`. Nothing if that is too short to say anything."""
    if len(time_s) < _FEWEST_ROWS:
        return None
    steps_s, changes = np.diff(time_s), np.diff(values)
    step_s = float(np.median(steps_s))
    is_whole = np.isfinite(changes) & (steps_s < 1.5 * step_s)
    if not is_whole.any():
        return None
    usual_slope = np.median((changes / steps_s)[is_whole])
    is_whole &= np.abs(changes - usual_slope * steps_s) < cycle / 2
    rows = max(np.split(np.arange(len(time_s)), np.flatnonzero(~is_whole) + 1), key=len)
    if len(rows) < _FEWEST_ROWS:
        return None
    since_s = time_s[rows] - time_s[rows[0]]
    start, slope = np.polynomial.polynomial.polyfit(since_s, values[rows], 1)
    even_s = np.arange(0.0, since_s[-1] + step_s / 2, step_s)
    wander = np.interp(even_s, since_s, values[rows] - start - slope * since_s)
    return Stretch(step_s, float(slope), wander)
