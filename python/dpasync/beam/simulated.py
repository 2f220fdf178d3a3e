# SPDX-License-Identifier: GPL-3.0-or-later
"""A simulated array with a simulated probe."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._beam import Verb
from .._runner import Simulation
from ..array_file import ArrayFile
from ..array_file.weights import radio_positions
from ..payload import payload_cycle, sending_of, turn_of, uplink
from ..run_options import buffer_rounds
from .rig import Rig, Samples

# A spectrum of this many rounds keeps the pilots out of the payload's band.
SHARE_ROUNDS = 8
_WINDOW_LOBE_BINS = 4


class SimulatedRig(Rig):
    def __init__(self, array: ArrayFile, seed: int, has_payloads: bool = True) -> None:
        """Without payloads on air, there is no probe either."""
        super().__init__(array)
        settings = array.config().settings
        self._slot_period_s, self._slot_length_s = settings.slot_period_s, settings.slot_length_s
        scene = array.settings["simulation"]
        self.after_rounds: Callable[[], None] = lambda: None
        self._own = array.own_methods()
        self.loop = Simulation(
            array.config(self._own),
            array.world(seed),
            targets=max(len(array.targets), 1) if has_payloads else 0,
            clock_spread_s=scene.get("clock_spread") or 0.0,
            group_delay_s=scene.get("group_delay") or 0.0,
            positions_m=radio_positions(array),
        )
        # Ctrl-C waits for a call into C. With payloads on air, work grows as the nodes squared.
        squared = max(len(array.nodes) // 4, 1) if has_payloads else 1
        self._rounds_a_call = max(buffer_rounds(array) // squared, 1)
        if has_payloads and (cycle := payload_cycle(array)) is not None:
            self.loop.set_payload(cycle)
        for index, (name, target) in enumerate(array.targets.items()):
            if sends := sending_of(array, name):
                self.loop.set_uplink(index, uplink(array, name), sends.repeat)
                self.loop.set_turn(index, *turn_of(array, name))
            if target.velocity:
                self.loop.walk(index, target.velocity)

    @property
    def rounds(self) -> int:
        return self.loop.rounds

    @property
    def time_s(self) -> float:
        return self.rounds * self.array.interval_s

    def wait(self, seconds: float) -> None:
        rounds, most = round(seconds / self.array.interval_s), self._rounds_a_call
        for done in range(0, rounds, most):  # in pieces, for Ctrl-C
            self.loop.run(min(most, rounds - done))
            self._end_rounds()

    def capture(self, count: int) -> Samples:
        self.wait(self.array.lead_s + 3 * self.array.interval_s)
        most = self._rounds_a_call * self.array.config().window
        pieces = [
            self.loop.listen(min(most, count - done), target=self.probed)[0]
            for done in range(0, count, most)
        ]
        self._end_rounds()
        return np.concatenate(pieces)

    def send_note(self, note: bytes) -> None:
        self.loop.take_note(note)

    def look(self, target: int = 0, at_m: Any = None) -> Samples:
        """Each node's part of a target's next samples, between two slots."""
        count = SHARE_ROUNDS * round(self.array.interval_s * self.array.sample_rate_hz)
        self._wait_for_payload()
        shares = self.loop.listen(count, apart=True, target=target, at_m=at_m)[1:]
        self._end_rounds()
        return shares

    def payload_shares(self, target: int = 0, at_m: Any = None) -> NDArray[np.complex128]:
        """The spectra of a look, in the payload's band."""
        array, shares = self.array, self.look(target, at_m)
        count = shares.shape[1]
        reach_hz = (
            array.settings["payload_bandwidth"] / 2
            + 2 * array.tolerance * array.carrier_hz
            + _WINDOW_LOBE_BINS * array.sample_rate_hz / count
        )
        in_band = np.abs(np.fft.fftfreq(count, 1 / array.sample_rate_hz)) <= reach_hz
        return np.fft.fft(shares * np.kaiser(count, 11))[:, in_band]

    def _end_rounds(self) -> None:
        self._own.check(self.array.nodes)
        self.after_rounds()

    def _wait_for_payload(self) -> None:
        """Centres the next look between two listening slots, whose bursts are no part of a beam."""
        if not self._slot_period_s:
            return
        array = self.array
        writing_s = self.command(Verb.ASK)[0].array_sample / array.sample_rate_hz
        centre_s = writing_s - array.lead_s + (1 + SHARE_ROUNDS / 2) * array.interval_s
        between_s = (self._slot_period_s + self._slot_length_s) / 2
        self.wait((between_s - centre_s) % self._slot_period_s)

    def _exchange(self, commands: Mapping[int, bytes], command_id: int) -> Mapping[int, bytes]:
        return {index: self.loop.command(command) for index, command in commands.items()}


def coherent_gain(shares: NDArray[np.complex128]) -> float:
    """The power of the sum, against that of nodes in step. NaN if all are silent."""
    in_step = np.linalg.norm(shares, axis=1).sum()
    return float((np.linalg.norm(shares.sum(axis=0)) / in_step) ** 2) if in_step else np.nan
