# SPDX-License-Identifier: GPL-3.0-or-later
"""What a status means. It comes from another host, so any key may be missing or of another type."""

from collections import deque
from collections.abc import Mapping
from typing import Any

from ..status import SENDING_STATES, arrived_and_lost
from .asking import Status

# A node reports ten times a second unless it is told otherwise.
_OLD_S = 5.0
_LOSS_WINDOW_S = 5.0


def number(fields: Mapping[str, Any], key: str) -> float | None:
    value = fields.get(key)
    return float(value) if isinstance(value, int | float) and abs(value) < 1e100 else None


def section(fields: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    value = fields.get(key)
    return value if isinstance(value, dict) else {}


def is_old(status: Status) -> bool:
    return (number(status, "status_age_s") or 0.0) > _OLD_S


def is_locked(status: Status) -> bool:
    return status["state"] in SENDING_STATES and not is_old(status)


class LossMeter:
    """The share of each link's messages that was missed in the last few seconds."""

    def __init__(self) -> None:
        self._history: dict[tuple[str, str], deque[tuple[float, float, float]]] = {}

    def add_loss(self, status: Status) -> None:
        """Gives each of the status's links a `loss`: None if nothing has come in that time."""
        now_s = status["unix_time_s"]
        for name, link in section(status, "links").items():
            if not isinstance(link, dict):
                continue
            counts = (number(link, key) or 0.0 for key in ("messages", "missed", "stale"))
            arrived, missed = arrived_and_lost(*counts)
            history = self._history.setdefault((status["node"], name), deque())
            if not history or arrived < history[-1][1]:  # a new run
                history.clear()
                history.append((now_s, 0.0, 0.0))
            while len(history) > 1 and history[1][0] <= now_s - _LOSS_WINDOW_S:
                history.popleft()
            _, arrived_before, missed_before = history[0]
            history.append((now_s, arrived, missed))
            lost = max(missed - missed_before, 0.0)
            due = arrived - arrived_before + lost
            link["loss"] = lost / due if due else None
