# SPDX-License-Identifier: GPL-3.0-or-later
"""A running array and its probe, wherever they are."""

import secrets
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._beam import Verb, decode_report, encode_command
from ..array_file import ArrayFile
from ..status import SENDING_STATES

Samples = NDArray[np.complex64]
_LOCK_POLL_S = 0.02
_LOCK_PATIENCE_S = 3.0


class BeamError(RuntimeError):
    """The array or the probe could not do what was asked. The command line exits 1 with it."""

    def __init__(self, cause: str, nodes: Iterable[str] = ()) -> None:
        self.nodes = tuple(nodes)
        subject = f"node{'s' if len(self.nodes) > 1 else ''} {', '.join(self.nodes)}"
        super().__init__(cause.replace("{nodes}", subject))


@dataclass(frozen=True)
class NodeReport:
    """See dpa_report."""

    node: int
    id: int
    is_accepted: bool
    state: str
    calibration: str
    boot: int
    array_sample: int
    phase_breaks: int
    has_sounded: bool
    sounded_breaks: int
    error_deg: float

    @property
    def is_sending(self) -> bool:
        return self.state in SENDING_STATES


class Rig(ABC):
    console = 0
    is_started_here = True

    def __init__(self, array: ArrayFile) -> None:
        self.array = array

    @property
    @abstractmethod
    def time_s(self) -> float:
        """Since the rig was opened."""

    @abstractmethod
    def wait(self, seconds: float) -> None: ...

    @abstractmethod
    def capture(self, count: int) -> Samples:
        """The probe's next unbroken samples, from when all commands so far have gone on air."""

    @abstractmethod
    def _exchange(self, commands: Sequence[bytes], command_id: int) -> Mapping[int, bytes]:
        """Gives each node its command, and returns the reports of those that answer."""

    def command(
        self, verb: Verb, each: Sequence[Mapping[str, Any]] | None = None, **common: Any
    ) -> list[NodeReport]:
        """Sends every node a command, with fields that are its own and fields in common."""
        nodes, command_id = self.array.nodes, secrets.randbits(63) + 1
        commands = [
            encode_command(verb, node.index, self.console, command_id, **common, **own)
            for node, own in zip(nodes, each or [{}] * len(nodes), strict=True)
        ]
        answers = self._exchange(commands, command_id)
        if silent := [node.name for node in nodes if node.index not in answers]:
            raise BeamError(
                "no answer from {nodes}; check that it runs, with the same array file and key",
                silent,
            )
        reports = [NodeReport(**decode_report(answers[node.index])) for node in nodes]
        if full := self.names(not report.is_accepted for report in reports):
            raise BeamError("too many commands are waiting for their time at {nodes}", full)
        return reports

    def names(self, chosen: Iterable[Any]) -> list[str]:
        """The names of the nodes whose place in `chosen` is true."""
        return [node.name for node, each in zip(self.array.nodes, chosen, strict=True) if each]

    def await_lock(self) -> list[NodeReport]:
        age_s = self.array.world().message_delay_s
        deadline_s = self.time_s + max(_LOCK_PATIENCE_S, 4 * self.array.config().lock_time_s(age_s))
        while True:
            reports = self.command(Verb.ASK)
            muted = self.names(not report.is_sending for report in reports)
            if not muted:
                return reports
            if self.time_s > deadline_s:
                raise BeamError("no lock at {nodes}", muted)
            self.wait(_LOCK_POLL_S)
