# SPDX-License-Identifier: GPL-3.0-or-later
"""The room that pilots have, with every oscillator at its worst."""

import math
from dataclasses import dataclass

# Of the sample rate, either side of the carrier. A radio's filters roll off beyond it.
FLAT_FRACTION = 0.4


@dataclass(frozen=True)
class Spectrum:
    carrier_hz: float
    sample_rate_hz: float
    bin_hz: float
    """What one window resolves: 1 ÷ interval."""
    tolerance: float
    payload_bandwidth_hz: float
    band_hz: tuple[float, float] | None

    @property
    def carrier_error_hz(self) -> float:
        """How far from its nominal frequency a node may send."""
        return self.tolerance * self.carrier_hz

    @property
    def drift_hz(self) -> float:
        """How far from its nominal frequency a pilot may be heard: both ends can be off."""
        return 2 * self.carrier_error_hz

    @property
    def inner_edge_hz(self) -> float:
        """A pilot this far from the carrier can touch the payload, or DC if there is none."""
        return self.payload_bandwidth_hz / 2 + self.drift_hz

    @property
    def flat_reach_hz(self) -> float:
        return FLAT_FRACTION * self.sample_rate_hz - self.drift_hz

    @property
    def sampled_reach_hz(self) -> float:
        """Beyond this a pilot can come within a bin of its own aliased image."""
        return (self.sample_rate_hz - self.bin_hz) / 2 - self.drift_hz

    @property
    def band_reach_hz(self) -> float:
        """How far out a tone may be, if both it and its image are to stay inside the band."""
        if self.band_hz is None:
            return math.inf
        low_hz, high_hz = self.band_hz
        return min(
            self.carrier_hz - low_hz / (1 - self.tolerance),
            high_hz / (1 + self.tolerance) - self.carrier_hz,
        )
