# SPDX-License-Identifier: GPL-3.0-or-later
"""What the receiver hears: with the transmitter off, and as its gain is ramped up."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from gnuradio import blocks as stock
from gnuradio import gr
from numpy.typing import NDArray
from scipy.signal import welch

from .._beam import qpsk_cycle
from ..array_file import ArrayFile, Node
from ..payload import samples_per_symbol
from ..radio.usrp import Usrp

STEP_DB = 3.0
MOST_PEAK_DBFS = -10.0
_BINS = 4096
_CAPTURE = 8 * _BINS
_CYCLE = 4 * _BINS
_START_S = 0.1
_SETTLE_S = 0.01
_TRIES, _VIRTUAL_TRIES = 3, 120


def decibels(power: float) -> float:
    return 10 * math.log10(max(power, 1e-30))


@dataclass(frozen=True)
class Levels:
    """Of the receiver's full scale."""

    peak_dbfs: float
    own_pilot_dbfs: float | None
    """None if it does not stand out of the noise."""
    noise_dbfs: float
    """Around the neighbour's pilot where it is worst, as if it filled the sampled band."""


@dataclass(frozen=True)
class Ramp:
    steps: list[tuple[float, Levels]]
    """Each TX gain that was tried, in dB, with what was heard."""
    is_complete: bool

    @property
    def gain_db(self) -> float:
        return self.steps[-1][0]

    @property
    def levels(self) -> Levels:
        return self.steps[-1][1]


def listen(array: ArrayFile, node: Node, usrp: Usrp) -> Levels:
    # gr-uhd gives up on a capture after a second, which a busy host can overstay.
    for _ in range(_VIRTUAL_TRIES if usrp.on_virtual_pace else _TRIES):
        samples = np.array(usrp.source.finite_acquisition(_CAPTURE + _BINS), np.complex64)
        if len(samples) >= 3 * _BINS:
            return measure(array, node, samples[_BINS:])  # A receiver's filters ring as it starts.
    raise usrp.error("args", "the radio sends no samples; check its cable and the firewall")


def measure(array: ArrayFile, node: Node, samples: NDArray[np.complex64]) -> Levels:
    rate_hz = array.sample_rate_hz
    freqs_hz, density = welch(
        samples, rate_hz, "blackmanharris", _BINS, detrend=False, return_onesided=False
    )
    bin_hz = rate_hz / _BINS

    def near(pilot_hz: float, reach_hz: float) -> NDArray[np.float64]:
        return density[np.abs(freqs_hz - pilot_hz) <= reach_hz]

    def floor(pilot_hz: float) -> float:  # The median passes over the pilots themselves.
        return float(np.median(near(pilot_hz, max(2 / array.interval_s, 40 * bin_hz))))

    own = near(node.pilot_hz, 5 * bin_hz)
    is_heard = own.mean() > 10 * floor(node.pilot_hz)
    return Levels(
        peak_dbfs=decibels(float(np.abs(samples).max()) ** 2),
        own_pilot_dbfs=decibels(own.sum() * bin_hz) if is_heard else None,
        noise_dbfs=decibels(max(floor(array.nodes[i].pilot_hz) for i in node.hears) * rate_hz),
    )


def climb(least_db: float, most_db: float, hear_at: Callable[[float], Levels]) -> Ramp:
    """Takes a step only if the peak would stay under the limit were all of it our own signal."""
    steps = [(least_db, hear_at(least_db))]
    while True:
        gain_db, levels = steps[-1]
        next_db = min(gain_db + STEP_DB, most_db)
        if next_db <= gain_db or levels.peak_dbfs + next_db - gain_db > MOST_PEAK_DBFS:
            return Ramp(steps, is_complete=gain_db >= most_db)
        steps.append((next_db, hear_at(next_db)))


def ramp(array: ArrayFile, node: Node, usrp: Usrp, most_db: float) -> Ramp:
    """Transmits. It ends with the transmitter off and at its least gain, whatever happens."""
    reach = usrp.sink.get_gain_range(0)
    # UHD rounds to the nearest step, which could be above the file's gain.
    step_db = reach.step() or 1e-3
    most_db = reach.start() + step_db * math.floor((most_db - reach.start()) / step_db + 1e-6)

    def hear_at(gain_db: float) -> Levels:
        usrp.sink.set_gain(gain_db, 0)
        time.sleep(_SETTLE_S)
        return listen(array, node, usrp)

    graph = gr.top_block("dpasync doctor")
    graph.connect(stock.vector_source_c(trial_signal(array, node), repeat=True), usrp.sink)
    usrp.sink.set_gain(reach.start(), 0)
    graph.start()
    try:
        # A step that is judged before anything is on air would always seem safe.
        deadline = time.monotonic() + 50 * _START_S
        while usrp.sink.nitems_read(0) < 2 * _CYCLE:
            if time.monotonic() > deadline and not usrp.on_virtual_pace:
                raise usrp.error("args", "the radio takes no samples to transmit")
            time.sleep(_SETTLE_S)
        time.sleep(_START_S)
        return climb(reach.start(), most_db, hear_at)
    finally:
        usrp.sink.set_gain(reach.start(), 0)
        graph.stop()
        graph.wait()
        graph.disconnect_all()


def payload_signal(array: ArrayFile) -> NDArray[np.complex64]:
    """One cycle of QPSK that fills `payload_bandwidth`, or else a carrier, at the file's level."""
    amplitude = array.config().settings.payload_amplitude
    step = samples_per_symbol(array) if array.settings["payload_bandwidth"] else _CYCLE
    if 2 * step > _CYCLE:
        return np.full(_CYCLE, amplitude, np.complex64)
    return amplitude * qpsk_cycle(1, _CYCLE // step, step)


def trial_signal(array: ArrayFile, node: Node) -> NDArray[np.complex64]:
    payload = payload_signal(array)
    count = len(payload)
    turns = round(node.pilot_hz / array.sample_rate_hz * count) * np.arange(count) / count
    pilot = array.config().settings.pilot_amplitude * np.exp(2j * np.pi * turns)
    return (payload + pilot).astype(np.complex64)
