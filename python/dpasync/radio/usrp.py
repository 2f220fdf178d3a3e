# SPDX-License-Identifier: GPL-3.0-or-later
"""One node's USRP: a stock source and sink, set up, with each setting read back and checked."""

import math
import mmap
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from functools import partial
from typing import Any

import pmt
from gnuradio import gr, uhd

from .._blocks_uhd import add_tune_port
from ..array_file import ArrayFile, Node
from ..array_file.radio import Radio
from ..errors import InputError
from ..units import FREQUENCY, TIME
from . import timekeeping
from .boards import family_of, is_same_rate, rate_advice, usb_frames
from .timekeeping import wait_for
from .virtual import stage

_LARGEST_DEFAULT_FRAME = 360  # fits an Ethernet frame
_TUNING_MISMATCH_HZ = 100.0
# A rate this close moves the beam by a few degrees an hour at most.
_EXACT_RATE = 1e-11
_LEAST_GAIN_STEP_DB = 0.5
_LOCK_WAIT_S = 2.0
_LO_TUNES = 3
_START_DELAY_S = 0.3
_HIGHEST_TWO_CHANNEL_CLOCK_HZ = 30.72e6
# Of the sample rate: how far off an LO may be for the host to make up the rest.
_HOST_TUNING_REACH = 0.05
_MOST_TIME_ERROR_S = 1e-4
# A PPS edge any further from the host's second could be given the next by another host.
_MOST_PPS_OFFSET_S = 0.4
# Longer than the start's delay: when a read times out, GNU Radio parks the source for 250 ms.
_RECEIVE_TIMEOUT_S = 1.0
_VIRTUAL_COUNTERS = (
    "commands_run",
    "commands_late",
    "commands_lost",
    "commands_blocked",
    "lo_tunes",
    "oscillator_turns",
    "samples_sent",
)


def rx_frame(array: ArrayFile, radio: Radio) -> int:
    """Samples in a received packet. Each adds its length to the delay that the lead must cover."""
    return radio.rx_frame or min(array.config().window, _LARGEST_DEFAULT_FRAME)


class Usrp:
    """Raises InputError, with the key and the cause, for whatever the radio will not do."""

    def __init__(
        self,
        array: ArrayFile,
        node: Node,
        radio: Radio,
        starts_with_graph: bool = False,
        is_alone: bool = False,
    ) -> None:
        """Unless it `starts_with_graph`, call `start_receiving` once the flowgraph runs.

        It has a port for each channel of the node's radio or, if `is_alone`, for the node's own.
        """
        self._array, self._node, self._radio = array, node, radio
        self.nodes = (node,) if is_alone else array.channels_of(node)
        self._ports = range(len(self.nodes))
        self._is_half_duplex = array.settings["duplex"] == "half"
        self.warnings: list[str] = []
        self.time_offset: timekeeping.TimeOffset | None = None
        frame = rx_frame(array, radio)
        if frame >= array.config().lead_samples:
            raise self.error("rx_frame", f"a packet of {frame} samples takes up the whole lead")
        with self._blame("args"):
            self._air = stage(array, radio) if radio.is_virtual else None
        self._args = usb_frames(radio, array.config().lead_samples / frame) | dict(radio.args)
        self.sink = self._open(uhd.usrp_sink, radio.tx_frame)
        self.on_virtual_pace = (
            radio.is_virtual and self.sink.get_mboard_sensor("virtual_pace").to_bool()
        )
        # Left to itself, gr-uhd starts several channels 0.1 s late, and between two samples.
        starts_at_once = self.on_virtual_pace and len(self.nodes) == 1
        self._is_started_later = not (starts_with_graph or starts_at_once)
        self.source = self._open(uhd.usrp_source, frame, not self._is_started_later)
        self._blocks = {"rx": self.source, "tx": self.sink}
        self._released: list[Any] = []
        with self._blame("args"):
            self.board = self.sink.get_usrp_info()["mboard_id"]
            self._family = family_of(self.board)
            self._queue_depth = self._check_actuator()
            self._choose_sources()
            self._set_up_front_ends()
            for port in self._ports:
                self._tune("rx", port, array.carrier_hz, 0.0, needs_dsp=False)
            self.tune_transmitter(0.0)
        self.source.set_recv_timeout(_RECEIVE_TIMEOUT_S)
        self.keep_close(self.source)
        # A virtual clock stands still until the radios stream, and needs no setting.
        if not self.on_virtual_pace:
            with self._blame("time_source"):
                self._set_time()

    def error(self, key: str, cause: str) -> InputError:
        return self._array.error(("nodes", self._node.name, "radio", key), cause)

    def _warn(self, key: str, cause: str) -> None:
        text = str(self.error(key, cause))
        if text not in self.warnings:
            self.warnings.append(text)

    def tune_transmitter(self, offset_hz: float) -> None:
        """Moves the RF LO, so the phase is unknown afterwards. Only while nothing streams."""
        self.sink.clear_command_time()
        radio = self._radio
        needs_dsp = radio.lo_offset != 0 or radio.actuator == "uhd"
        center_hz = self._array.carrier_hz + offset_hz
        for port in self._ports:
            result = self._tune("tx", port, center_hz, radio.lo_offset, needs_dsp)
        self._dsp_freq_hz = result.actual_dsp_freq

    def restore_oscillator(self) -> None:
        """Undoes the node's commands, and leaves the LO alone."""
        request = uhd.tune_request(self._array.carrier_hz)
        request.rf_freq_policy = uhd.tune_request.POLICY_NONE
        request.dsp_freq_policy = uhd.tune_request.POLICY_MANUAL
        request.dsp_freq = self._dsp_freq_hz
        self.sink.clear_command_time()
        for port in self._ports:
            self.sink.set_center_freq(request, port)

    def actuator_options(self, port: int = 0) -> dict[str, Any]:
        """For the Array Node. Read them before it runs, since its commands move the centre."""
        return {
            "tuning_error_hz": self.sink.get_center_freq(port) - self.source.get_center_freq(port),
            "rx_error_hz": self.source.get_center_freq(port) - self._array.carrier_hz,
            "queue_depth": self._queue_depth,
            "dsp_clock_hz": self.sink.get_clock_rate(),
            "dsp_freq_hz": self._dsp_freq_hz,
            "command_interval_s": self._radio.command_interval,
        }

    def keep_close(self, block: Any) -> None:
        """For a block that received samples pass. Between bursts, they alone hold virtual time."""
        if self._is_half_duplex and self.on_virtual_pace:
            page = mmap.PAGESIZE // gr.sizeof_gr_complex  # GNU Radio warns of any other size.
            block.set_max_output_buffer(page * math.ceil(4 * self._array.config().window / page))

    def command_port(self) -> str:
        """The sink's port for the Array Node's commands."""
        return add_tune_port(self.sink) if self._radio.actuator == "uhd" else "command"

    def start_receiving(self) -> None:
        """On a whole sample of device time. Only now is it known that both streamers exist."""
        if not self._is_started_later:
            return
        delay_s = self._array.lead_s if self.on_virtual_pace else _START_DELAY_S
        command = uhd.stream_cmd(uhd.stream_mode_t.STREAM_MODE_START_CONTINUOUS)
        command.stream_now, command.time_spec = False, self._sample_after(delay_s)
        self.source.issue_stream_cmd(command)

    def release(self, node: Any) -> None:
        """After their flowgraph has stopped. Leaves no command time to delay the next setting."""
        # The sink goes on reporting, and a report to a block that is gone ends the process. One
        # may be under way, so the block is kept too.
        port = pmt.intern("async_msgs")
        self.sink.message_port_unsub(port, pmt.cons(node.alias_pmt(), port))
        self._released.append(node)
        self.sink.clear_command_time()

    def settings(self, port: int = 0) -> dict[str, Any]:
        """As the radio reports them."""
        settings = {
            "args": dict(self._radio.args),
            "board": self.board,
            "serial": self.sink.get_usrp_info().get("mboard_serial", ""),
            "actuator": self._radio.actuator,
            "channel": self.nodes[port].channel,
            "clock_source": self.source.get_clock_source(0),
            "time_source": self.source.get_time_source(0),
            "clock_rate_hz": self.source.get_clock_rate(),
        }
        if self.time_offset:
            settings["time_offset_s"] = self.time_offset.offset_s
            settings["time_uncertainty_s"] = self.time_offset.uncertainty_s
        for way, block in self._blocks.items():
            settings[f"{way}_subdev"] = block.get_subdev_spec(0)
            settings[f"{way}_antenna"] = block.get_antenna(port)
            settings[f"{way}_gain_db"] = block.get_gain(port)
            settings[f"{way}_rate_hz"] = block.get_samp_rate()
            settings[f"{way}_center_hz"] = block.get_center_freq(port)
        return settings

    def virtual_counters(self) -> dict[str, float]:
        """What only a virtual radio can tell."""
        names = _VIRTUAL_COUNTERS if self._radio.is_virtual else ()
        return {name: self.sink.get_mboard_sensor(name).to_real() for name in names}

    def _sample_after(self, delay_s: float) -> Any:
        soon = self.source.get_time_now() + uhd.time_spec(delay_s)
        rate_hz = Fraction(self._array.sample_rate_hz)
        sample = math.floor((soon.get_full_secs() + Fraction(soon.get_frac_secs())) * rate_hz)
        whole_s, rest_s = divmod(sample / rate_hz, 1)
        return uhd.time_spec(whole_s, float(rest_s))

    @contextmanager
    def _blame(self, key: str) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (RuntimeError, ValueError, LookupError) as error:
            raise self.error(key, " ".join(str(error).split())) from None

    def _open(self, make: Callable[..., Any], frame: int | None, *more: bool) -> Any:
        address = ",".join(f"{key}={value}" for key, value in self._args.items())
        channels = [node.channel for node in self.nodes]
        stream = uhd.stream_args("fc32", args=f"spp={frame}" if frame else "", channels=channels)
        with self._blame("args"):
            try:
                return make(address, stream, *more)
            except IndexError:
                if channels == [0]:
                    raise
                raise self._too_many_channels() from None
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

    def _too_many_channels(self) -> InputError:
        cause = "is more than the radio has; see its daughterboards, and subdev"
        return self._array.error(("nodes", self._node.name, "channels"), cause)

    def _check_actuator(self) -> int:
        if self._radio.actuator == "host":
            return 0
        if not self._family.is_rfnoc:
            return self._family.queue_depth
        raise self.error(
            "actuator",
            f"uhd needs a B2xx or an N2xx, not the {self.board}: an RFNoC radio zeroes its "
            "oscillator's phase at each write; use actuator: host",
        )

    def _choose(
        self,
        key: str,
        options: list[str],
        write: Callable[[str], Any],
        read: Callable[[], str],
        usual: str | None = None,
    ) -> None:
        wanted = getattr(self._radio, key) or usual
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
        self._choose_time_source()
        if (
            board.get_clock_source(0) != "internal"
            and "ref_locked" in board.get_mboard_sensor_names(0)
            and not wait_for(lambda: board.get_mboard_sensor("ref_locked").to_bool(), _LOCK_WAIT_S)
        ):
            raise self.error(
                "clock_source", "the radio does not lock to it; check the 10 MHz cable"
            )

    def _choose_time_source(self) -> None:
        board, radio = self.source, self._radio
        needs_reference = self._family.pps_needs_reference and radio.time_source == "external"
        no_such_pair = self.error(
            "time_source",
            f"the {self.board} takes a PPS only together with a 10 MHz reference; connect both, "
            "with clock_source: external, or use time_source: internal and time_transfer: true",
        )
        try:
            self._choose(
                "time_source",
                board.get_time_sources(0),
                lambda name: board.set_time_source(name, 0),
                lambda: board.get_time_source(0),
            )
        except InputError:
            if needs_reference and radio.clock_source != "external":
                raise no_such_pair from None
            raise
        # Setting one source can change the other. An E320 takes the wrong pair without a word.
        found = board.get_clock_source(0)
        if needs_reference and "internal" in (found, radio.clock_source):
            raise no_such_pair
        if radio.clock_source not in (None, found):
            cause = f"with that time_source the {self.board} changes it to {found!r}"
            raise self.error("clock_source", cause)
        if self._family.pps_steers_oscillator and board.get_time_source(0) == "external":
            cause = f"a PPS steers the {self.board}'s oscillator, in steps"
            self._warn("time_source", f"{cause}; use internal, with time_transfer: true")

    def _set_up_front_ends(self) -> None:
        for way in self._blocks:
            self._choose_subdev(way)
        for block in self._blocks.values():
            block.set_samp_rate(self._array.sample_rate_hz)
        self._enter_two_channel_mode()
        # Only now, since a B2xx may change its clock for the second rate.
        for way in self._blocks:
            self._check_rate(way)
        for port in self._ports:
            self._choose_antennas(port)
            for way in self._blocks:
                self._set_gain(way, port)
        if self._radio.tx_frame and not self._family.is_rfnoc:
            self._warn("tx_frame", f"the {self.board} ignores it; give send_frame_size in args")

    def _enter_two_channel_mode(self) -> None:
        """A B210 picks another clock and sets its time again when it first streams two channels."""
        if len(self.nodes) == 1 or not self._family.is_usb:
            return
        clock_hz = float(self._args.get("master_clock_rate", self._array.sample_rate_hz))
        if clock_hz > _HIGHEST_TWO_CHANNEL_CLOCK_HZ:
            cause = f"with two, the {self.board}'s sample_rate and clock are 30.72 MHz at most"
            raise self._array.error(("nodes", self._node.name, "channels"), cause)
        if not self.on_virtual_pace:
            self.source.finite_acquisition_v(1)

    def _choose_antennas(self, port: int) -> None:
        for way, block in reversed(self._blocks.items()):
            self._choose(
                f"{way}_antenna",
                block.get_antennas(port),
                partial(block.set_antenna, chan=port),
                partial(block.get_antenna, port),
                self.sink.get_antenna(port) if self._is_half_duplex else None,
            )
        name, sending = self.source.get_antenna(port), self.sink.get_antenna(port)
        if self._is_half_duplex and name != sending:
            raise self.error("rx_antenna", f"half duplex receives where it sends, on {sending}")
        if not self._is_half_duplex and name == sending and name.startswith("TX/RX"):
            others = [each for each in self.source.get_antennas(port) if each.startswith("RX")]
            advice = f"; use {others[0]}, or duplex: half" if others else ""
            raise self.error("rx_antenna", f"{name} cannot receive while it transmits{advice}")

    def _choose_subdev(self, way: str) -> None:
        block, wanted = self._blocks[way], self._radio.subdev
        if wanted is not None:
            with self._blame("subdev"):
                block.set_subdev_spec(wanted, 0)
            if block.get_subdev_spec(0).split() != wanted.split():
                raise self.error("subdev", f"the radio reports {block.get_subdev_spec(0)!r}")
        if len(block.get_subdev_spec(0).split()) < self._node.settings["channels"]:
            raise self._too_many_channels()

    def _check_rate(self, way: str) -> None:
        rate_hz = self._blocks[way].get_samp_rate()
        wanted_hz = self._array.sample_rate_hz
        if not is_same_rate(rate_hz, wanted_hz):
            raise self._array.error(
                ("sample_rate",),
                f"node {self._node.name}'s {self.board} cannot run at it; "
                + rate_advice(self.board, wanted_hz, rate_hz),
            )
        # Its pilot is off by as much, which only a radio with the same rate does not see.
        if abs(error := rate_hz / wanted_hz - 1) > _EXACT_RATE:
            self._warn(
                "args",
                f"the {self.board} misses sample_rate by {error:+.1e} of it, so the beam drifts "
                "unless every radio misses alike; 1, 2, 4, 5 and 10 MS/s are exact on a B2xx",
            )

    def _set_gain(self, way: str, port: int) -> None:
        block = self._blocks[way]
        gain_db = getattr(self._radio, f"{way}_gain")
        if gain_db is None:
            return
        # Checked first, since UHD would clip it to full power.
        reach = block.get_gain_range(port)
        if not reach.start() <= gain_db <= reach.stop():
            raise self.error(
                f"{way}_gain", f"the {self.board} has {reach.start():g} to {reach.stop():g} dB"
            )
        with self._blame(f"{way}_gain"):
            block.set_gain(gain_db, port)
        if abs(block.get_gain(port) - gain_db) > max(reach.step(), _LEAST_GAIN_STEP_DB):
            raise self.error(f"{way}_gain", f"the radio reports {block.get_gain(port):g} dB")

    def _tune(
        self, way: str, port: int, center_hz: float, lo_offset_hz: float, needs_dsp: bool
    ) -> Any:
        """A digital oscillator loses its phase when its stream stops, but at 0 Hz it has none."""
        block, request = self._blocks[way], uhd.tune_request(center_hz, lo_offset_hz)
        if not needs_dsp:
            request.dsp_freq_policy, request.dsp_freq = uhd.tune_request.POLICY_MANUAL, 0.0
            result = self._tune_until_locked(way, port, request)
            reach_hz = _HOST_TUNING_REACH * self._array.sample_rate_hz
            if abs(block.get_center_freq(port) - center_hz) <= reach_hz:
                return result
            if way == "tx" and (self._is_half_duplex or self._node.settings["channels"] > 1):
                cause = "cannot bring its LO near enough, and bursts zero its digital oscillator"
                raise self._array.error(
                    ("carrier",), f"node {self._node.name}'s {self.board} {cause}"
                )
            request.dsp_freq_policy = uhd.tune_request.POLICY_AUTO
            if way == "rx":
                self._warn("args", "its LO cannot reach the carrier, so overflows turn the beam")
        result = self._tune_until_locked(way, port, request)
        tuned_hz = block.get_center_freq(port)
        if abs(tuned_hz - center_hz) > _TUNING_MISMATCH_HZ:
            cause = f"tunes to {FREQUENCY.format(tuned_hz)}, not {FREQUENCY.format(center_hz)}"
            if lo_offset_hz:
                raise self.error("lo_offset", f"with it the {self.board} {cause}")
            raise self._array.error(("carrier",), f"node {self._node.name}'s {self.board} {cause}")
        return result

    def _tune_until_locked(self, way: str, port: int, request: Any) -> Any:
        block = self._blocks[way]
        for _ in range(_LO_TUNES):
            with self._blame("args"):
                result = block.set_center_freq(request, port)
            if "lo_locked" not in block.get_sensor_names(port) or wait_for(
                lambda: block.get_sensor("lo_locked", port).to_bool(), _LOCK_WAIT_S / _LO_TUNES
            ):
                return result
        raise self.error("args", f"the radio's {way.upper()} LO does not lock in {_LO_TUNES} tunes")

    def _set_time(self) -> None:
        has_pps = self.source.get_time_source(0) not in ("internal", "none")
        set_time = timekeeping.set_at_pps if has_pps else timekeeping.set_from_host
        found = self.time_offset = set_time(self.source)
        error_s = abs(found.offset_s) + found.uncertainty_s
        if self._array.settings["time_transfer"]:
            return
        if has_pps and error_s > _MOST_PPS_OFFSET_S:
            self._warn(
                "time_source",
                f"the PPS falls {TIME.format(abs(found.offset_s), 2)} from the host's seconds, so "
                "hosts may number it differently; restart its source, or set time_transfer: true",
            )
        elif not has_pps and error_s > _MOST_TIME_ERROR_S:
            self._warn(
                "time_source",
                f"the {self.board} takes the host's time only to {TIME.format(error_s, 2)}, and "
                f"radios must agree to {TIME.format(_MOST_TIME_ERROR_S)}; set time_transfer: true",
            )
