# SPDX-License-Identifier: GPL-3.0-or-later
"""The guard times of half duplex, from what a radio hears of its own bursts.

Each burst is a tone, a pause and the tone again. The second start shows the radio's filters alone,
so it gives the delay. What the first start does besides is the switch's doing.
"""

import math
import time
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from ..array_file import ArrayFile, Node
from ..radio.usrp import Usrp
from ..units import TIME
from .finding import Finding

_BURSTS = 16
_PART_S = 1e-3
_PARTS = 6  # The three of a burst, and then as long with the switch receiving.
# Beyond the file's lead, since this runs in Python.
_SLACK_S, _VIRTUAL_SLACK_S = 0.03, 1e-3
_PATIENCE_S = 10.0
_SETTLED = math.radians(2)
_SIGMAS = 5.0
_MARGIN = 1.5
_LIGHT_M_PER_S = 299_792_458.0
_USUAL_REACH_M = 300.0


@dataclass(frozen=True)
class SwitchTimes:
    delay_s: float
    """Through the transmitter and the receiver."""
    rise_s: float
    """Until what is sent is within 2° and 3.5 %. Infinite if that takes most of a millisecond."""
    fall_s: float
    """Until the receiver's DC offset has stopped moving, after a burst."""
    phase_scatter_deg: float
    """RMS, from each burst to the next, less a steady drift."""


class _Keyer(gr.basic_block):
    """Sends the bursts once the receiver has told the time, and keeps what it hears of them."""

    def __init__(self, burst: NDArray[np.complex64], rate_hz: float, lead_s: float) -> None:
        super().__init__("switch", in_sig=[np.complex64], out_sig=[np.complex64])
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._rate_hz, self._length = rate_hz, len(burst)
        self._lead = round(lead_s * rate_hz)
        self._notice = 2 * self._lead
        self.heard = np.zeros(2 * _BURSTS * len(burst), np.complex64)
        self.has_gap = False
        # Every other burst is negated. A last zero, far ahead, lets virtual time run on.
        signs = np.resize(np.array([1, -1], np.complex64), _BURSTS)
        self._unsent = np.append(np.outer(signs, burst), np.complex64(0))
        self.set_min_output_buffer(2 * len(self._unsent))  # A full one would stop the receiver.

    @property
    def is_full(self) -> bool:
        return self.nitems_read(0) >= self._notice + len(self.heard)

    def forecast(self, room: int, inputs: int) -> list[int]:
        return [0 if self._due(self.nitems_read(0)) else 1]

    def general_work(self, inputs: Any, outputs: Any) -> int:
        given, first = inputs[0], self.nitems_read(0) - self._notice
        for tag in self.get_tags_in_window(0, 0, len(given), pmt.intern("rx_time")):
            if tag.offset == 0:
                self._stamp(*pmt.to_python(tag.value))
            self.has_gap |= 0 < tag.offset < self._notice + len(self.heard)
        kept = given[max(-first, 0) : max(len(self.heard) - first, 0)]
        self.heard[max(first, 0) :][: len(kept)] = kept
        self.consume_each(len(given))
        count = min(self._due(first + self._notice + len(given)), len(outputs[0]))
        outputs[0][:count], self._unsent = self._unsent[:count], self._unsent[count:]
        return count

    def _due(self, heard: int) -> int:
        """Each burst goes a lead ahead, with the next one's first sample, as a node's do."""
        bursts = max((heard + self._lead - self._notice) // (2 * self._length) + 1, 0)
        end = min(bursts, _BURSTS) * self._length + 1
        return end - self.nitems_written(0) if heard else 0

    def _stamp(self, whole_s: int, fraction_s: float) -> None:
        starts = [self._notice + 2 * self._length * burst for burst in range(_BURSTS)]
        for burst, start in enumerate([*starts, 3 * self._notice + len(self.heard)]):
            more_s, rest_s = divmod(fraction_s + start / self._rate_hz, 1)
            when = pmt.make_tuple(pmt.from_uint64(whole_s + int(more_s)), pmt.from_double(rest_s))
            self.add_item_tag(0, burst * self._length, pmt.intern("tx_sob"), pmt.PMT_T)
            self.add_item_tag(0, burst * self._length, pmt.intern("tx_time"), when)
            if burst > 0:
                self.add_item_tag(0, burst * self._length - 1, pmt.intern("tx_eob"), pmt.PMT_T)


def check_switch(array: ArrayFile, node: Node, usrp: Usrp) -> Finding:
    """Transmits, at whatever gain the radio has."""
    rate_hz, part = array.sample_rate_hz, round(_PART_S * array.sample_rate_hz)
    # Whole cycles in each half of a part, so that the tone and a DC offset do not mix.
    part += part % 2
    cycles = 2 * round(node.pilot_hz * part / rate_hz / 2)
    tone = np.exp(2j * np.pi * cycles * np.arange(part) / part)
    burst = array.config().settings.pilot_amplitude * np.concatenate([tone, 0 * tone, tone])
    slack_s = _VIRTUAL_SLACK_S if usrp.on_virtual_pace else _SLACK_S
    keyer = _Keyer(burst.astype(np.complex64), rate_hz, array.lead_s + slack_s)
    _run(keyer, usrp)
    times = None if keyer.has_gap else time_switch(keyer.heard.reshape(_BURSTS, -1), tone, rate_hz)
    if times:
        return judge_switch(array, node, times)
    fix = "see to the other findings, raise tx_gain, and run this again"
    cause = "samples were lost" if keyer.has_gap else "the radio does not hear each of its bursts"
    return Finding("switch", "warning", f"it cannot be timed, since {cause}", fix)


def _run(keyer: _Keyer, usrp: Usrp) -> None:
    graph = gr.top_block("dpasync doctor")
    graph.connect(usrp.source, keyer, usrp.sink)
    graph.start()
    try:
        usrp.start_receiving()
        deadline = time.monotonic() + (math.inf if usrp.on_virtual_pace else _PATIENCE_S)
        while not keyer.is_full:
            if time.monotonic() > deadline:
                raise usrp.error("args", "the radio sends no samples while it sends bursts")
            time.sleep(0.01)
    finally:
        graph.stop()
        graph.wait()
        graph.disconnect_all()


def time_switch(heard: NDArray[Any], tone: NDArray[Any], rate_hz: float) -> SwitchTimes | None:
    """`heard` has a row for each burst, from its time stamp on. None if any is too faint."""
    part, half = len(tone), len(tone) // 2
    turned = heard * np.tile(tone, _PARTS).conj()
    # Of the last half of each tone, which no delay that a frame could allow for reaches.
    early, late = (turned[:, end - half : end].mean(axis=1) for end in (part, 3 * part))
    noise = float(np.std(heard[:, -part:] - heard[:, -part:].mean(axis=1, keepdims=True)))
    if not np.abs(late).min() > max(noise, np.abs(late).max() / 2):
        return None
    # From burst to burst, which is unambiguous once the turn within one has been allowed for.
    within_rad = np.angle(np.vdot(early, late)) * _PARTS / 2
    steps = -late[1:] * late[:-1].conj() * np.exp(-1j * within_rad)
    drift_rad = within_rad + np.angle(steps.sum())
    steady = np.exp(-1j * drift_rad * (np.arange(_PARTS * part) - 2.75 * part) / (_PARTS * part))
    shape = (turned / late[:, None]).mean(axis=0) * steady

    first, second = shape[:part], shape[2 * part : 3 * part]
    crossing = int(np.argmax(np.abs(second) > 0.5))
    below, above = np.abs(shape[2 * part + crossing - 1 :][:2])
    delay = max(crossing - 0.5 + (0.5 - below) / (above - below), 0.0)
    doubt = _SIGMAS * noise / np.abs(late).mean() * math.sqrt(2 / len(heard))
    rise = _last(np.abs(first - second) > max(_SETTLED, doubt))
    # The tones cancel in this mean, as far as their phase holds. The rest is taken out.
    click = (heard - late[:, None] * shape / steady * np.tile(tone, _PARTS)).mean(axis=0)
    fall = _last(np.abs(np.diff(click[3 * part - 1 : 5 * part])) > math.sqrt(2) * noise)
    return SwitchTimes(
        delay_s=float(delay / rate_hz),
        rise_s=float(max(rise - delay, 0) / rate_hz) if rise < 0.9 * part else math.inf,
        fall_s=float(max(fall - delay, 0) / rate_hz),
        phase_scatter_deg=float(np.degrees(np.angle(steps / steps.sum()).std() / math.sqrt(2))),
    )


def _last(is_out: NDArray[np.bool_]) -> int:
    return int(np.flatnonzero(is_out).max(initial=-1)) + 1


def judge_switch(array: ArrayFile, node: Node, times: SwitchTimes) -> Finding:
    figures, settings = asdict(times), array.config().settings
    settling_s = max(times.rise_s, times.fall_s)
    if math.isinf(settling_s):
        text = f"what the radio sends has not settled {TIME.format(_PART_S)} into a burst"
        return Finding("switch", "failed", text, "use duplex: full, with two antennas", figures)
    text = (
        f"it settles in {TIME.format(settling_s, 2)}, and the radio's delay is "
        f"{TIME.format(times.delay_s, 2)}; bursts differ in phase by {times.phase_scatter_deg:.2f}°"
    )
    # A node first sets its frame by a burst's arrival, so its answer comes back twice as late.
    guard_s = 2 * (times.delay_s + _farthest_m(array, node) / _LIGHT_M_PER_S)
    found = {"settling": (settling_s, settings.settling_s), "guard": (guard_s, settings.guard_s)}
    proposal = {
        f"frame.{key}": TIME.format(1e-6 * math.ceil(1e6 * _MARGIN * needed_s))
        for key, (needed_s, given_s) in found.items()
        if needed_s > given_s
    }
    if proposal:
        fix = f"lengthen {' and '.join(proposal)} to the most that any host proposes"
        return Finding("switch", "failed", text, fix, figures, proposal)
    if times.phase_scatter_deg > settings.max_error_deg:
        fix = "that is over max_error: use duplex: full, which keeps the transmitter on"
        return Finding("switch", "warning", text, fix, figures)
    return Finding("switch", "ok", text, figures=figures)


def _farthest_m(array: ArrayFile, node: Node) -> float:
    places = [each.settings["position"] for each in array.nodes]
    if not all(places):
        return _USUAL_REACH_M
    return max(math.dist(places[node.index], place) for place in places)
