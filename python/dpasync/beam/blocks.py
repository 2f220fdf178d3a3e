# SPDX-License-Identifier: GPL-3.0-or-later
"""The blocks that steer a beam and show one. docs/beam.md describes them."""

import math
import threading
from collections.abc import Mapping
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .._beam import Method, Verb, encode_command
from ..array_file.beam import Target, Weight
from ..array_file.weights import steering_fields
from ..blocks import ArraySource, opened
from ..errors import InputError
from .calibrating import Keeper
from .simulated import SHARE_ROUNDS, SimulatedRig, coherent_gain
from .steering import refuse_steering, steer, timing

_MESSAGE_KEYS = ("azimuth", "elevation", "point", "weights", "at")
_LONGEST_HISTORY = 16384
# Off any chart. A NaN would stay in a QT GUI Vector Sink's average for good.
_MUTED = -999.0


class beam_steering(gr.basic_block):
    """Turns a direction, a point or weights into commands, for the Array Nodes' `state_in`."""

    def __init__(
        self,
        array_file: ArraySource,
        *,
        azimuth_deg: float | None = None,
        elevation_deg: float = 0.0,
    ) -> None:
        super().__init__("beam_steering", in_sig=None, out_sig=None)
        with opened(array_file) as file:
            self._array = file
        refuse_steering(file)
        self._azimuth_deg, self._elevation_deg = azimuth_deg, elevation_deg
        steering_fields(file, self._own_target())
        self._log = gr.logger("beam_steering")
        self._out = pmt.intern("commands")
        self.message_port_register_out(self._out)
        self.message_port_register_in(pmt.intern("steer"))
        self.set_msg_handler(pmt.intern("steer"), self.take_message)

    def start(self) -> bool:
        self._publish(self._own_target())
        return True

    def set_direction(self, azimuth_deg: float | None, elevation_deg: float = 0.0) -> None:
        self._azimuth_deg, self._elevation_deg = azimuth_deg, elevation_deg
        self._publish(self._own_target())

    def take_message(self, message: Any) -> None:
        try:
            self._publish(*self._read(message))
        except (ValueError, TypeError, RuntimeError) as error:  # The flowgraph must run on.
            self._log.warn(f"ignoring a message on steer: {error}")

    def _own_target(self) -> Target | None:
        return None if self._azimuth_deg is None else Target(self._azimuth_deg, self._elevation_deg)

    def _read(self, message: Any) -> tuple[Target | None, Mapping[str, Weight], float | None]:
        given = pmt.to_python(message)
        given = {given[0]: given[1]} if isinstance(given, tuple) and len(given) == 2 else given
        if not isinstance(given, dict) or not set(given) <= set(_MESSAGE_KEYS):
            raise InputError(f"it must be a dictionary or a pair, of {', '.join(_MESSAGE_KEYS)}")
        azimuth, elevation, point, weights, at_s = map(given.get, _MESSAGE_KEYS)
        for key in ("azimuth", "elevation", "at"):
            if not isinstance(given.get(key, 0), int | float):
                raise InputError(f"{key} must be a number")
        aim = (azimuth, elevation, None if point is None else tuple(map(float, point)))
        names = [node.name for node in self._array.nodes]
        if weights is not None and len(weights) != len(names):
            raise InputError(f"weights must be {len(names)} complex numbers, one for each node")
        own = {
            # Single precision can leave a unit weight a little over 1.
            name: Weight(round(float(abs(weight)), 6), float(np.angle(weight, deg=True)))
            for name, weight in zip(names, () if weights is None else weights, strict=False)
        }
        target = self._own_target() if aim == (None, None, None) else Target(*aim)  # type: ignore[arg-type]
        return target, own, at_s

    def _publish(
        self,
        target: Target | None,
        weights: Mapping[str, Weight] | None = None,
        at_s: float | None = None,
    ) -> None:
        when = timing(self._array, at_s)
        commands = [
            encode_command(Verb.STEER, index, **own, **when)
            for index, own in enumerate(steering_fields(self._array, target, weights))
        ]
        for command in commands:
            body = pmt.init_u8vector(len(command), list(command))
            self.message_port_pub(self._out, pmt.cons(pmt.PMT_NIL, body))


class simulated_beam(gr.sync_block):
    """A simulated array that locks and calibrates, seen from its probe.

    Output 0 is the probe's power in dB over that of an average node, and then come the nodes'
    phases there in degrees. While a node is muted, all are -999. Each item adds one look, and holds
    the last `history` of them.
    """

    def __init__(
        self,
        array_file: ArraySource,
        *,
        seed: int = 1,
        sync: bool = True,
        calibrate_after_s: float = 0.0,
        azimuth_deg: float | None = None,
        history: int = 1,
    ) -> None:
        if not 1 <= history <= _LONGEST_HISTORY:
            raise InputError(f"history must be from 1 to {_LONGEST_HISTORY} looks")
        with opened(array_file) as file:
            self._rig = SimulatedRig(file, seed)
        self._looks = np.full((1 + len(file.nodes), history), _MUTED, np.float32)
        item = np.float32 if history == 1 else (np.float32, history)
        super().__init__("simulated_beam", None, [item] * len(self._looks))
        self._lock, self._log = threading.Lock(), gr.logger("simulated_beam")
        self._keeper = Keeper(self._rig, self._log.warn)
        self._calibrate_at_s = calibrate_after_s
        self._on_air_s = 0.0  # from when the probe hears every node's payload
        self.set_sync(sync)
        self.set_azimuth(azimuth_deg)

    def set_sync(self, sync: bool) -> None:
        method = Method.CONSENSUS if sync else Method.SYNC_OFF
        with self._lock:
            self._rig.command(Verb.SWITCH_METHOD, method=method, duration_s=math.inf)
            self._is_synced = sync

    def set_azimuth(self, azimuth_deg: float | None) -> None:
        with self._lock:
            steer(self._rig, None if azimuth_deg is None else Target(azimuth_deg))

    def work(self, inputs: Any, outputs: Any) -> int:
        with self._lock:
            rig = self._rig
            if not rig.is_ready(rig.command(Verb.ASK)):
                self._on_air_s = rig.time_s + rig.array.lead_s + SHARE_ROUNDS * rig.array.interval_s
            is_sending = rig.time_s > self._on_air_s
            if is_sending and self._is_synced:
                self._calibrate_when_due()
            shares = rig.payload_shares()
        power_db = 10 * np.log10(max(coherent_gain(shares), 1e-9) * len(shares) ** 2)
        phases_deg = np.angle(shares @ shares[0].conj(), deg=True)
        self._looks = np.roll(self._looks, -1, axis=1)
        self._looks[:, -1] = (power_db, *phases_deg) if is_sending else _MUTED
        for output, looks in zip(outputs, self._looks, strict=True):
            output[:1] = looks
        return 1

    def _calibrate_when_due(self) -> None:
        if self._rig.time_s >= self._calibrate_at_s:
            self._keeper.start()
            self._calibrate_at_s = math.inf
        elif math.isinf(self._calibrate_at_s):
            self._keeper.follow()
