# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs an array, or replays its recordings: `dpasync run` and `dpasync replay` as functions."""

from ..result import FaultReport, NodeResult, Result, Score, Trace
from .replaying import replay
from .running import run

__all__ = ["FaultReport", "NodeResult", "Result", "Score", "Trace", "replay", "run"]
