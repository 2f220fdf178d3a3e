# SPDX-License-Identifier: GPL-3.0-or-later
"""Sets a radio's time to the host's time of day, which is all that hosts have in common."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from gnuradio import uhd

_READS, _SETTINGS = 12, 4
_PPS_WAIT_S = 1.5


@dataclass(frozen=True)
class TimeOffset:
    offset_s: float
    """The radio's time less the host's."""
    uncertainty_s: float
    """Either way: half the quickest round trip."""


def wait_for(condition: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True


def measure_offset(board: Any) -> TimeOffset:
    def read() -> TimeOffset:
        before_ns, radio, after_ns = time.time_ns(), board.get_time_now(), time.time_ns()
        ahead_ns = radio.get_full_secs() * 10**9 - (before_ns + after_ns) // 2
        return TimeOffset(ahead_ns * 1e-9 + radio.get_frac_secs(), (after_ns - before_ns) / 2e9)

    return min((read() for _ in range(_READS)), key=lambda each: each.uncertainty_s)


def set_from_host(board: Any) -> TimeOffset:
    """The write takes a while to land, so each try allows for what the quickest so far took."""
    delays_s: list[float] = []
    for _ in range(_SETTINGS):
        allowed_s = min(delays_s, default=0.0)
        whole_s, rest_ns = divmod(time.time_ns(), 10**9)
        board.set_time_now(uhd.time_spec(whole_s, rest_ns * 1e-9 + allowed_s), 0)
        found = measure_offset(board)
        delays_s.append(allowed_s - found.offset_s)
        if abs(found.offset_s) < found.uncertainty_s / 4:
            break
    return found


def set_at_pps(board: Any) -> TimeOffset:
    """Gives each edge the host's nearest second. Raises RuntimeError with the cause."""

    def last_edge() -> tuple[int, float]:
        edge = board.get_time_last_pps(0)
        return edge.get_full_secs(), edge.get_frac_secs()

    def await_edge() -> None:
        before = last_edge()
        if not wait_for(lambda: last_edge() != before, _PPS_WAIT_S):
            raise RuntimeError("no PPS arrives; check its cable, or use internal")

    await_edge()
    since_s = (board.get_time_now() - board.get_time_last_pps(0)).get_real_secs()
    second = round(time.time() - since_s) + 1
    board.set_time_next_pps(uhd.time_spec(second, 0.0))
    await_edge()
    await_edge()  # For the edge that sets the time, an N2xx reports the old one.
    if abs(sum(last_edge()) - (second + 1)) > 0.01:
        raise RuntimeError("the radio did not take the time at the next PPS")
    return measure_offset(board)
