# SPDX-License-Identifier: GPL-3.0-or-later
"""A clock model that takes the phase as it is read, and smooths the frequency.

dpasync study --algorithm psfpc --nodes 20 --connectivity 0.5 --clock-model smoothed_clock.py
"""

import math
from typing import Any

GAIN = 0.05  # of each new reading of the frequency


class ClockModel:
    """Each node has its own."""

    def __init__(self) -> None:
        self.freq_hz = 0.0

    def forecast(self, round: Any, phase_rad: float, freq_hz: float) -> tuple[float, float]:
        """Where the clock will be after `round.lead_s`."""
        gain = GAIN if round.is_continuous else 1.0
        self.freq_hz += gain * (freq_hz - self.freq_hz)
        return phase_rad + 2 * math.pi * self.freq_hz * round.lead_s, self.freq_hz
