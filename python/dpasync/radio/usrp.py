# SPDX-License-Identifier: GPL-3.0-or-later
"""One node's USRP: a stock source and sink, set up, with each setting read back and checked."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import pmt
from gnuradio import uhd

from .._blocks_uhd import add_tune_port
from ..array_file import ArrayFile, Node
from ..array_file.radio import Radio
from ..errors import InputError
from ..units import FREQUENCY, SAMPLE_RATE
from .virtual import stage

# Timed writes that a family holds, by how its boards' names begin. The rest are RFNoC, whose
# oscillator loses its phase at each write.
_QUEUE_DEPTHS = {"B2": 3, "N2": 31, "USRP2": 31}
_LARGEST_DEFAULT_FRAME = 360  # fits an Ethernet frame
_RATE_MISMATCH = 1e-9
_TUNING_MISMATCH_HZ = 100.0
_LEAST_GAIN_STEP_DB = 0.5
_LOCK_WAIT_S = 2.0
_PPS_WAIT_S = 1.5
_START_DELAY_S = 0.5
# Longer than the start's delay: when a read times out, GNU Radio parks the source for 250 ms.
_RECEIVE_TIMEOUT_S = 1.0
_VIRTUAL_COUNTERS = (
    "commands_run",
    "commands_late",
    "commands_lost",
    "commands_blocked",
    "lo_tunes",
    "oscillator_turns",
)


def rx_frame(array: ArrayFile, radio: Radio) -> int:
    """Samples in a received packet. Each adds its length to the delay that the lead must cover."""
    return radio.rx_frame or min(array.config().window, _LARGEST_DEFAULT_FRAME)


def _wait_for(condition: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True


class Usrp:
    """Raises InputError, with the key and the cause, for whatever the radio will not do."""

    def __init__(self, array: ArrayFile, node: Node, radio: Radio) -> None:
        self._array, self._node, self._radio = array, node, radio
        frame = rx_frame(array, radio)
        if frame >= array.config().lead_samples:
            raise self.error("rx_frame", f"a packet of {frame} samples takes up the whole lead")
        with self._blame("args"):
            self._air = stage(array, radio) if radio.is_virtual else None
        self.source = self._open(uhd.usrp_source, frame)
        self.sink = self._open(uhd.usrp_sink, radio.tx_frame)
        self._blocks = {"rx": self.source, "tx": self.sink}
        self._released: list[Any] = []
        with self._blame("args"):
            self.board = self.sink.get_usrp_info()["mboard_id"]
            self.on_virtual_pace = (
                radio.is_virtual and self.sink.get_mboard_sensor("virtual_pace").to_bool()
            )
            self._queue_depth = self._check_actuator()
            self._choose_sources()
            self._set_up_front_ends()
            self._tune("rx", array.carrier_hz, 0.0)
            self.tune_transmitter(0.0)
        self.source.set_recv_timeout(_RECEIVE_TIMEOUT_S)
        # A virtual clock stands still until the radios stream, and needs no setting.
        if not self.on_virtual_pace:
            with self._blame("time_source"):
                self._set_time()

    def error(self, key: str, cause: str) -> InputError:
        return self._array.error(("nodes", self._node.name, "radio", key), cause)

    def tune_transmitter(self, offset_hz: float) -> None:
        """Moves the RF LO, so the phase is unknown afterwards. Only while nothing streams."""
        self.sink.clear_command_time()
        result = self._tune("tx", self._array.carrier_hz + offset_hz, self._radio.lo_offset)
        self._dsp_freq_hz = result.actual_dsp_freq

    def restore_oscillator(self) -> None:
        """Undoes the node's commands, and leaves the LO alone."""
        request = uhd.tune_request(self._array.carrier_hz)
        request.rf_freq_policy = uhd.tune_request.POLICY_NONE
        request.dsp_freq_policy = uhd.tune_request.POLICY_MANUAL
        request.dsp_freq = self._dsp_freq_hz
        self.sink.clear_command_time()
        self.sink.set_center_freq(request, 0)

    def actuator_options(self) -> dict[str, Any]:
        """For the Array Node. Read them before it runs, since its commands move the centre."""
        return {
            "tuning_error_hz": self.sink.get_center_freq() - self.source.get_center_freq(),
            "rx_error_hz": self.source.get_center_freq() - self._array.carrier_hz,
            "queue_depth": self._queue_depth,
            "dsp_clock_hz": self.sink.get_clock_rate(),
            "dsp_freq_hz": self._dsp_freq_hz,
            "command_interval_s": self._radio.command_interval,
        }

    def command_port(self) -> str:
        """The sink's port for the Array Node's commands."""
        return add_tune_port(self.sink) if self._radio.actuator == "uhd" else "command"

    def schedule_start(self) -> None:
        """Starts on a whole sample of device time, which is where the node stamps what it sends."""
        if self.on_virtual_pace:
            return
        soon = self.source.get_time_now() + uhd.time_spec(_START_DELAY_S)
        rate_hz = round(self._array.sample_rate_hz * 1e6)  # in µHz, to stay exact
        sample = soon.get_full_secs() * rate_hz + round(soon.get_frac_secs() * rate_hz)
        whole_s, rest = divmod(sample - sample % 10**6, rate_hz)
        self.source.set_start_time(uhd.time_spec(whole_s, rest / rate_hz))

    def release(self, node: Any) -> None:
        """After their flowgraph has stopped. Leaves no command time to delay the next setting."""
        # The sink goes on reporting, and a report to a block that is gone ends the process. One
        # may be under way, so the block is kept too.
        port = pmt.intern("async_msgs")
        self.sink.message_port_unsub(port, pmt.cons(node.alias_pmt(), port))
        self._released.append(node)
        self.sink.clear_command_time()

    def settings(self) -> dict[str, Any]:
        """As the radio reports them."""
        settings = {
            "args": dict(self._radio.args),
            "board": self.board,
            "serial": self.sink.get_usrp_info().get("mboard_serial", ""),
            "actuator": self._radio.actuator,
            "clock_source": self.source.get_clock_source(0),
            "time_source": self.source.get_time_source(0),
            "clock_rate_hz": self.source.get_clock_rate(),
        }
        for way, block in self._blocks.items():
            settings[f"{way}_subdev"] = block.get_subdev_spec(0)
            settings[f"{way}_antenna"] = block.get_antenna(0)
            settings[f"{way}_gain_db"] = block.get_gain(0)
            settings[f"{way}_rate_hz"] = block.get_samp_rate()
            settings[f"{way}_center_hz"] = block.get_center_freq(0)
        return settings

    def virtual_counters(self) -> dict[str, float]:
        """What only a virtual radio can tell."""
        names = _VIRTUAL_COUNTERS if self._radio.is_virtual else ()
        return {name: self.sink.get_mboard_sensor(name).to_real() for name in names}

    @contextmanager
    def _blame(self, key: str) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (RuntimeError, ValueError, LookupError) as error:
            raise self.error(key, " ".join(str(error).split())) from None

    def _open(self, make: Callable[..., Any], frame: int | None) -> Any:
        address = ",".join(f"{key}={value}" for key, value in self._radio.args.items())
        stream = uhd.stream_args(
            cpu_format="fc32", args=f"spp={frame}" if frame else "", channels=[0]
        )
        with self._blame("args"):
            try:
                return make(address, stream)
            except RuntimeError as error:
                if "No devices found" not in str(error):
                    raise
        raise self.error(
            "args",
            "UHD has not loaded the virtual USRP; start this program through dpasync-env"
            if self._radio.is_virtual
            else "UHD finds no such radio; check its power and cable, that no other program has "
            "it, and what uhd_find_devices lists",
        )

    def _check_actuator(self) -> int:
        if self._radio.actuator == "host":
            return 0
        for family, depth in _QUEUE_DEPTHS.items():
            if self.board.upper().startswith(family):
                return depth
        raise self.error(
            "actuator",
            f"uhd needs a B2xx or an N2xx, not the {self.board}: an RFNoC radio zeroes its "
            "oscillator's phase at each write; use actuator: host",
        )

    def _choose(
        self, key: str, options: list[str], write: Callable[[str], Any], read: Callable[[], str]
    ) -> None:
        wanted = getattr(self._radio, key)
        if wanted is None:
            return
        if wanted not in options:
            raise self.error(key, f"the {self.board} has no {wanted!r}, only {', '.join(options)}")
        with self._blame(key):
            write(wanted)
        if read() != wanted:
            raise self.error(key, f"the {self.board} reports {read()!r}, not {wanted!r}")

    def _choose_sources(self) -> None:
        board = self.source
        self._choose(
            "clock_source",
            board.get_clock_sources(0),
            lambda name: board.set_clock_source(name, 0),
            lambda: board.get_clock_source(0),
        )
        self._choose(
            "time_source",
            board.get_time_sources(0),
            lambda name: board.set_time_source(name, 0),
            lambda: board.get_time_source(0),
        )
        if (
            board.get_clock_source(0) != "internal"
            and "ref_locked" in board.get_mboard_sensor_names(0)
            and not _wait_for(lambda: board.get_mboard_sensor("ref_locked").to_bool(), _LOCK_WAIT_S)
        ):
            raise self.error(
                "clock_source", "the radio does not lock to it; check the 10 MHz cable"
            )

    def _set_up_front_ends(self) -> None:
        for way in self._blocks:
            self._choose_subdev(way)
        for block in self._blocks.values():
            block.set_samp_rate(self._array.sample_rate_hz)
        # Only now, since a B2xx may change its clock for the second rate.
        for way in self._blocks:
            self._check_rate(way)
            self._set_antenna_and_gain(way)
        if self.source.get_antenna(0) == self.sink.get_antenna(0) == "TX/RX":
            raise self.error("rx_antenna", "TX/RX cannot receive while it transmits; use RX2")

    def _choose_subdev(self, way: str) -> None:
        block, wanted = self._blocks[way], self._radio.subdev
        if wanted is None:
            return
        with self._blame("subdev"):
            block.set_subdev_spec(wanted, 0)
        if block.get_subdev_spec(0).strip() != wanted:
            raise self.error("subdev", f"the radio reports {block.get_subdev_spec(0)!r}")

    def _check_rate(self, way: str) -> None:
        rate_hz = self._blocks[way].get_samp_rate()
        if not math.isclose(rate_hz, self._array.sample_rate_hz, rel_tol=_RATE_MISMATCH):
            raise self._array.error(
                ("sample_rate",),
                f"node {self._node.name}'s {self.board} cannot run at it; "
                f"its nearest is {SAMPLE_RATE.format(rate_hz)}",
            )

    def _set_antenna_and_gain(self, way: str) -> None:
        block = self._blocks[way]
        self._choose(
            f"{way}_antenna",
            block.get_antennas(0),
            lambda name: block.set_antenna(name, 0),
            lambda: block.get_antenna(0),
        )
        gain_db = getattr(self._radio, f"{way}_gain")
        if gain_db is None:
            return
        # Checked first, since UHD would clip it to full power.
        reach = block.get_gain_range(0)
        if not reach.start() <= gain_db <= reach.stop():
            raise self.error(
                f"{way}_gain", f"the {self.board} has {reach.start():g} to {reach.stop():g} dB"
            )
        with self._blame(f"{way}_gain"):
            block.set_gain(gain_db, 0)
        if abs(block.get_gain(0) - gain_db) > max(reach.step(), _LEAST_GAIN_STEP_DB):
            raise self.error(f"{way}_gain", f"the radio reports {block.get_gain(0):g} dB")

    def _tune(self, way: str, center_hz: float, lo_offset_hz: float) -> Any:
        block = self._blocks[way]
        with self._blame("args"):
            result = block.set_center_freq(uhd.tune_request(center_hz, lo_offset_hz), 0)
        tuned_hz = block.get_center_freq(0)
        if abs(tuned_hz - center_hz) > _TUNING_MISMATCH_HZ:
            cause = f"tunes to {FREQUENCY.format(tuned_hz)}, not {FREQUENCY.format(center_hz)}"
            if lo_offset_hz:
                raise self.error("lo_offset", f"with it the {self.board} {cause}")
            raise self._array.error(("carrier",), f"node {self._node.name}'s {self.board} {cause}")
        if "lo_locked" in block.get_sensor_names(0) and not _wait_for(
            lambda: block.get_sensor("lo_locked", 0).to_bool(), _LOCK_WAIT_S
        ):
            raise self.error("args", f"the radio's {way.upper()} LO does not lock")
        return result

    def _set_time(self) -> None:
        """To the host's time of day, which is all that hosts launched apart have in common."""
        board = self.source
        if board.get_time_source(0) in ("internal", "none"):
            whole_s, rest_ns = divmod(time.time_ns(), 10**9)
            board.set_time_now(uhd.time_spec(whole_s, rest_ns * 1e-9), 0)
            return
        self._await_pps()
        second = round(time.time()) + 1
        board.set_time_next_pps(uhd.time_spec(second, 0.0))
        self._await_pps()
        if abs(board.get_time_last_pps(0).get_real_secs() - second) > 0.01:
            raise self.error("time_source", "the radio did not take the time at the next PPS")

    def _await_pps(self) -> None:
        def last_edge() -> tuple[int, float]:
            edge = self.source.get_time_last_pps(0)
            return edge.get_full_secs(), edge.get_frac_secs()

        before = last_edge()
        if not _wait_for(lambda: last_edge() != before, _PPS_WAIT_S):
            raise self.error("time_source", "no PPS arrives; check its cable, or use internal")
