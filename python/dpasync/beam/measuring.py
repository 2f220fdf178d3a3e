# SPDX-License-Identifier: GPL-3.0-or-later
"""Listens to the beam through the probe, under each method in turn."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from .._beam import Method, Verb
from .calibrating import GRACE_S
from .rig import BeamError, Rig
from .sounding import Hearing, Sounding
from .verdict import Slice, Verdict, judge, leave_out_unheard

METHODS = {
    "consensus": Method.CONSENSUS,
    "leader": Method.LEADER,
    "no-learning": Method.NO_LEARNING,
    "sync-off": Method.SYNC_OFF,
}
_SLICE_S = 0.25
_SETTLE_ROUNDS = 300
_SETTLE_EXCHANGES = 10
# Of all traces of a method together.
_MOST_TRACE_VALUES = 1 << 19


def measure(
    rig: Rig,
    seconds: float,
    methods: Sequence[str] = ("consensus",),
    between: Callable[[], None] = lambda: None,
    progress: Callable[[float], object] = lambda fraction: None,
) -> dict[str, Verdict]:
    """Gives each method `seconds`, in slices that take turns, so that all meet the same room."""
    array = rig.array
    locked = Sounding.for_jitter(array)
    unlocked = Sounding.for_delay(array) if "sync-off" in methods else locked
    turns = math.ceil(seconds / locked.capture_s(_SLICE_S) - 1e-9)
    exchange_s = array.config().settings.message_interval_s + array.world().message_delay_s
    settle_s = _SETTLE_ROUNDS * array.interval_s + _SETTLE_EXCHANGES * exchange_s
    slices: dict[str, list[Slice]] = {method: [] for method in methods}
    try:
        for turn, method in enumerate(list(methods) * turns):
            between()
            sounding = unlocked if method == "sync-off" else locked
            slice_s = sounding.capture_s(seconds / turns)
            lasting_s = settle_s + slice_s + GRACE_S
            sounding.start(rig, Verb.SOUND_BEAM, lasting_s)
            if method != "consensus":
                rig.command(Verb.SWITCH_METHOD, method=METHODS[method], duration_s=lasting_s)
            if turn == 0 or len(methods) > 1:
                rig.wait(settle_s)
            hearing = sounding.listen(rig, slice_s, is_locked=method != "sync-off")
            hearing = _thinned(hearing, turns)
            reports = rig.command(Verb.ASK if method == "consensus" else Verb.SWITCH_METHOD)
            by_node = {report.node: report for report in reports}
            slices[method].append(Slice(rig.time_s - slice_s, hearing, by_node))
            progress((turn + 1) / (turns * len(methods)))
    finally:
        locked.stop(rig)
        if tuple(methods) != ("consensus",):
            with suppress(BeamError):  # A node that misses this goes back by itself.
                rig.command(Verb.SWITCH_METHOD)
    for its_slices in slices.values():
        leave_out_unheard(rig, its_slices)
    return {method: judge(rig, its_slices) for method, its_slices in slices.items()}


def _thinned(hearing: Hearing, turns: int) -> Hearing:
    """A long measurement keeps evenly spaced instants, so that its memory stops growing."""
    stride = max(math.ceil(turns * hearing.trace.size / _MOST_TRACE_VALUES), 1)
    return replace(
        hearing, trace=hearing.trace[::stride].copy(), times_s=hearing.times_s[::stride].copy()
    )
