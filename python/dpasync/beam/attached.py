# SPDX-License-Identifier: GPL-3.0-or-later
"""Rigs on radios, and the one whose nodes run in other processes."""

import time
from abc import abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from .._beam import KIND_NOTE, Verb, decode_report
from ..array_file import ArrayFile
from ..array_file.radio import Radio
from ..array_file.room import has_real_radios
from ..array_file.weights import probe_of
from .asking import Asker
from .console import Console
from .rig import BeamError, Rig, Samples

if TYPE_CHECKING:
    from .probe_radio import ProbeRadio

POLL_S = 0.02
_STALL_S = 10.0
_STATUS_PATIENCE_S = 1.0
# For packets that are queued in a radio, beyond the lead.
_QUEUE_S = 2e-3


def is_virtual(array: ArrayFile) -> bool:
    has_radios = any(node.settings["radio"] for node in array.nodes)
    return has_radios and not has_real_radios(array.settings)


class RadioRig(Rig):
    """A probe's radio opens when it is first needed."""

    def __init__(self, array: ArrayFile, is_partial: bool = False) -> None:
        super().__init__(array, is_partial)
        self._probes: dict[int, ProbeRadio] = {}

    def close(self) -> None:
        while self._probes:
            self._probes.popitem()[1].stop()

    @abstractmethod
    def statuses(self) -> list[Mapping[str, Any]]:
        """Of the nodes that take part."""

    def capture(self, count: int) -> Samples:
        probe = self._probes.get(self.probed) or self._open_probe(self.probed)
        ahead_s = self.array.lead_s + 3 * self.array.interval_s + _QUEUE_S
        probe.ask(ahead_s, count)
        limit_s = probe.time_s + ahead_s + count / self.array.sample_rate_hz + _STALL_S
        moved = probe.time_s, time.monotonic()
        while (samples := probe.collect(0.0)) is None:
            self._let_run(probe)
            moved = moved if probe.time_s == moved[0] else (probe.time_s, time.monotonic())
            if moved[0] > limit_s or time.monotonic() - moved[1] > _STALL_S:
                raise BeamError("the probe's radio gives no unbroken stretch of samples")
        return samples

    def _let_run(self, probe: "ProbeRadio") -> None:
        probe.collect(POLL_S)

    def _air_name(self) -> str:
        from ..radio.virtual import air_arguments

        given = (node.settings["radio"] for node in self.array.nodes)
        named = [radio.args["air"] for radio in given if radio and "air" in radio.args]
        return named[0] if named else air_arguments(self.array, 1, False)["air"]

    def _open_probe(self, target: int) -> "ProbeRadio":
        from ..radio.virtual import target_arguments
        from .probe_radio import ProbeRadio

        name = list(self.array.targets)[target] if self.array.targets else ""
        own = self.array.targets[name].radio if name else None
        radio = own if target else probe_of(self.array).radio or own
        keys = (
            ("targets", name, "radio") if target or radio is own is not None else ("probe", "radio")
        )
        if radio is None and not is_virtual(self.array):
            raise self.array.error(keys, "is missing; it is the USRP that listens")
        radio = radio or Radio({"type": "virtual"})
        air = target_arguments(self.array, name, self._air_name()) if radio.is_virtual else {}
        self._probes[target] = ProbeRadio(self.array, radio, air, keys)
        self._probes[target].start()
        return self._probes[target]


class AttachedRig(RadioRig):
    """Its time is the nodes' own, since virtual radios do not keep to the wall clock."""

    is_started_here = False

    def __init__(self, array: ArrayFile, console: int, is_partial: bool = False) -> None:
        super().__init__(array, is_partial)
        self.console = console
        self._console = Console(array, console)
        self._elapsed = 0
        self._last_samples: dict[tuple[int, int], int] = {}

    def close(self) -> None:
        super().close()
        self._console.close()

    @property
    def time_s(self) -> float:
        return self._elapsed / self.array.sample_rate_hz

    def wait(self, seconds: float) -> None:
        end_s, moved = self.time_s + seconds, (self.time_s, time.monotonic())
        while self.time_s < end_s:
            time.sleep(min(end_s - self.time_s + 1e-3, 5 * POLL_S))
            self.command(Verb.ASK)
            moved = moved if self.time_s == moved[0] else (self.time_s, time.monotonic())
            if time.monotonic() - moved[1] > _STALL_S:
                raise BeamError("the nodes answer, but their radios send no samples")

    def send_note(self, note: bytes) -> None:
        for node in self.nodes:
            self._console.send(node.index, KIND_NOTE, note)

    def statuses(self) -> list[Mapping[str, Any]]:
        asker = Asker(self.array, [node.name for node in self.nodes], self._console)
        return list(asker.ask(_STATUS_PATIENCE_S).values())

    def _exchange(self, commands: Mapping[int, bytes], command_id: int) -> Mapping[int, bytes]:
        answers = self._console.exchange(commands, command_id)
        # A node's array time jumps when it starts or joins, so the least step is the true one.
        reports = [decode_report(answer) for answer in answers.values()]
        now = {(each["node"], each["boot"]): each["array_sample"] for each in reports}
        steps = [now[run] - last for run, last in self._last_samples.items() if last and run in now]
        self._elapsed += max(min(steps, default=0), 0)
        self._last_samples = now
        return answers
