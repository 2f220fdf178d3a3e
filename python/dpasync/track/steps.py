# SPDX-License-Identifier: GPL-3.0-or-later
"""Cuts steps in phase out of a tone's rounds, so that they count as neither frequency nor noise."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _track  # type: ignore[attr-defined]
from .rounds import Rounds

_SEARCHED = 1 << 15
_MARGIN = 1 << 11
_SHORTEST_SILENCE = 3


def find_steps(rounds: Rounds) -> NDArray[Any]:
    """An array of dpa_step, in order of time."""
    found = []
    for first in range(0, rounds.count, _SEARCHED):
        start = max(first - _MARGIN, 0)
        batch = rounds.between(start, first + _SEARCHED + _MARGIN)
        steps = _track.find_steps(batch)
        places = start + np.searchsorted(batch["index"], steps["before"], side="right")
        found.append(steps[(first <= places) & (places < first + _SEARCHED)])
    return np.sort(np.concatenate([*found, _chance_bridges(rounds)]), order="before")


def _chance_bridges(rounds: Rounds) -> NDArray[Any]:
    """Where bursts often come back with a new phase, those that did not were only lucky."""
    bridges, break_count = [], 0
    for first in range(0, rounds.count, _SEARCHED):
        batch = rounds.between(first, first + _SEARCHED + 1)
        index, is_break = batch["index"], np.diff(batch["stretch"]) > 0
        is_silence = (np.diff(index) > _SHORTEST_SILENCE) & (
            np.diff(index) <= _track.LONGEST_BRIDGE
        )
        break_count += np.count_nonzero(is_silence & is_break)
        bridges += [
            (index[k], index[k + 1], np.nan) for k in np.flatnonzero(is_silence & ~is_break)
        ]
    is_chance = break_count >= max(2, len(bridges) / 2)
    return np.array(bridges if is_chance else [], _track.STEP)


def without_steps(rounds: Rounds, steps: NDArray[Any]) -> Iterator[NDArray[Any]]:
    """The rounds that no step spoils, with a new stretch after each."""
    spoiled_until = np.maximum.accumulate(np.append(-1, steps["after"]))
    stretch, last_key = -1, -1
    for batch in rounds.batches():
        passed = np.searchsorted(steps["before"], batch["index"])
        is_sound = batch["index"] >= spoiled_until[passed]
        kept, keys = batch[is_sound], (batch["stretch"] + passed)[is_sound]
        if len(kept):
            kept["stretch"] = stretch + np.cumsum(np.diff(keys, prepend=last_key) > 0)
            stretch, last_key = kept["stretch"][-1], keys[-1]
            yield kept
