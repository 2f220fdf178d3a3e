# SPDX-License-Identifier: GPL-3.0-or-later
"""The probe as a USRP that only receives."""

import math
import threading
from collections.abc import Mapping
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..array_file import ArrayFile
from ..array_file.radio import Radio
from ..errors import InputError
from ..radio.boards import is_same_rate, rate_advice
from ..units import FREQUENCY
from .rig import Samples

_BLOCK_SAMPLES = 2048
_RECEIVE_TIMEOUT_S = 1.0
_TUNING_MISMATCH = 1e-6


class _Catcher(gr.sync_block):
    """Drops samples until it is asked for a stretch. A gap starts the stretch again."""

    def __init__(self, rate_hz: float) -> None:
        super().__init__("probe", in_sig=[np.complex64], out_sig=None)
        self.set_output_multiple(_BLOCK_SAMPLES)
        self.is_full = threading.Event()
        self.samples = np.empty(0, np.complex64)
        self._rate_hz, self._lock = rate_hz, threading.Lock()
        self._from_s, self._filled = math.inf, 0
        self._item_zero_s = 0.0  # the device time that item 0 would have had

    def ask(self, from_s: float, count: int) -> None:
        with self._lock:
            self.samples, self._from_s, self._filled = np.empty(count, np.complex64), from_s, 0
            self.is_full.clear()

    def work(self, inputs: Any, outputs: Any) -> int:
        given, first, start = inputs[0], self.nitems_read(0), 0
        with self._lock:
            for tag in self.get_tags_in_window(0, 0, len(given), pmt.intern("rx_time")):
                self._item_zero_s = sum(pmt.to_python(tag.value)) - tag.offset / self._rate_hz
                start, self._filled = tag.offset - first, 0
            due = (self._from_s - self._item_zero_s) * self._rate_hz - first
            if due < len(given):
                taken = given[max(start, int(due)) :][: len(self.samples) - self._filled]
                self.samples[self._filled : self._filled + len(taken)] = taken
                self._filled += len(taken)
                if self._filled == len(self.samples):
                    self._from_s = math.inf
                    self.is_full.set()
        return len(given)


class ProbeRadio:
    """Streams from `start` to `stop`. Raises InputError for whatever the radio will not do."""

    def __init__(
        self,
        array: ArrayFile,
        radio: Radio,
        more_args: Mapping[str, str],
        keys: tuple[str, ...] = ("probe", "radio"),
    ) -> None:
        from gnuradio import uhd  # It is slow to load.

        self._array, self._keys = array, keys
        address = ",".join(f"{key}={value}" for key, value in {**more_args, **radio.args}.items())
        try:
            self._source = uhd.usrp_source(address, uhd.stream_args("fc32", channels=[0]))
            self._set_up(radio, uhd.tune_request(array.carrier_hz, radio.lo_offset))
        except InputError:
            raise
        except (RuntimeError, ValueError, LookupError) as error:
            raise self._error(" ".join(str(error).split())) from None
        self._catcher = _Catcher(array.sample_rate_hz)
        self._graph = gr.top_block("probe")
        self._graph.connect(self._source, self._catcher)

    def start(self) -> None:
        self._graph.start()

    def stop(self) -> None:
        self._graph.stop()
        self._graph.wait()
        self._graph.disconnect_all()

    @property
    def time_s(self) -> float:
        return self._source.get_time_now().get_real_secs()

    def ask(self, after_s: float, count: int) -> None:
        self._catcher.ask(self.time_s + after_s, count)

    def collect(self, timeout_s: float) -> Samples | None:
        return self._catcher.samples if self._catcher.is_full.wait(timeout_s) else None

    def _error(self, cause: str) -> InputError:
        return self._array.error(self._keys, cause)

    def _set_up(self, radio: Radio, tuning: Any) -> None:
        source, array = self._source, self._array
        for value, write in (
            (radio.clock_source, source.set_clock_source),
            (radio.subdev, source.set_subdev_spec),
            (radio.rx_antenna, source.set_antenna),
            (radio.rx_gain, source.set_gain),
        ):
            if value is not None:
                write(value, 0)
        source.set_samp_rate(array.sample_rate_hz)
        source.set_center_freq(tuning, 0)
        source.set_recv_timeout(_RECEIVE_TIMEOUT_S)
        rate_hz, center_hz = source.get_samp_rate(), source.get_center_freq(0)
        if not is_same_rate(rate_hz, array.sample_rate_hz):
            advice = rate_advice(source.get_usrp_info()["mboard_id"], array.sample_rate_hz, rate_hz)
            raise self._error(f"it cannot run at sample_rate; {advice}")
        if not math.isclose(center_hz, array.carrier_hz, rel_tol=_TUNING_MISMATCH):
            raise self._error(f"it tunes to {FREQUENCY.format(center_hz)}, not to the carrier")
