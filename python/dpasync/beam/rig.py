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
from ..array_file import ArrayFile, Node
from ..run_options import Warn
from ..status import SENDING_STATES

Samples = NDArray[np.complex64]
# For a command to reach every node, if some must be sent again.
NOTICE_S = 0.2
_LOCK_POLL_S = 0.02
_LOCK_PATIENCE_S = 3.0
_NO_ANSWER = "no answer from {nodes}; check that it runs, with the same array file and key"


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
    sent: int

    @property
    def is_sending(self) -> bool:
        return self.state in SENDING_STATES


class Members:
    """The nodes of an array that take part."""

    def __init__(self, array: ArrayFile, is_partial: bool = False) -> None:
        self.array = array
        self.is_partial = is_partial
        """Whether to go on without nodes that fail."""
        self.missing: dict[str, str] = {}
        """Those, each with the cause."""

    @property
    def nodes(self) -> list[Node]:
        """Those that take part. A command goes to them, and their reports come in this order."""
        return [node for node in self.array.nodes if node.name not in self.missing]

    def leave_out(self, cause: str, names: Sequence[str]) -> None:
        """Raises a BeamError instead, unless it is partial and a beam is left."""
        if names and not (self.is_partial and len(self.nodes) - len(names) >= 2):
            raise BeamError(cause, names)
        self.missing |= {name: str(BeamError(cause, [name])) for name in names}

    def names(self, chosen: Iterable[Any]) -> list[str]:
        """The names of the nodes whose place in `chosen` is true."""
        return [node.name for node, each in zip(self.nodes, chosen, strict=True) if each]


class Rig(Members, ABC):
    console = 0
    is_started_here = True
    probed = 0
    """The target whose probe `capture` listens to."""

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
    def send_note(self, note: bytes) -> None:
        """To every node, with no word of whether it came."""

    @abstractmethod
    def _exchange(self, commands: Mapping[int, bytes], command_id: int) -> Mapping[int, bytes]:
        """Gives each node its command, and returns the reports of those that answer."""

    def command(
        self, verb: Verb, each: Sequence[Mapping[str, Any]] | None = None, **common: Any
    ) -> list[NodeReport]:
        """Sends a command, with fields in common, and in `each` those of every node of the file."""
        command_id = secrets.randbits(63) + 1
        commands = {
            index: encode_command(
                verb, index, self.console, command_id, **common, **(each[index] if each else {})
            )
            for index in (node.index for node in self.nodes)
        }
        answers = self._exchange(commands, command_id)
        self.leave_out(_NO_ANSWER, self.names(node.index not in answers for node in self.nodes))
        reports = [NodeReport(**decode_report(answers[node.index])) for node in self.nodes]
        if full := self.names(not report.is_accepted for report in reports):
            raise BeamError("too many commands are waiting for their time at {nodes}", full)
        return reports

    def now_s(self) -> float:
        """The array time that the nodes are writing samples for."""
        reports = self.command(Verb.ASK)
        sending = [report for report in reports if report.is_sending]
        return max(each.array_sample for each in sending or reports) / self.array.sample_rate_hz

    def wait_until(self, array_time_s: float) -> None:
        """Until what the nodes send at that time has been on air."""
        while (left_s := array_time_s + self.array.lead_s - self.now_s()) >= 0:
            self.wait(left_s + self.array.interval_s)

    def is_ready(self, reports: Sequence[NodeReport]) -> bool:
        """Whether every node has locked and, if it finds its own weight, has that too."""
        finds_own = self.array.settings["beam"] == "reciprocity"
        return all(r.is_sending and (r.calibration == "valid" or not finds_own) for r in reports)

    def await_weights(self, cause: str, patience_s: float = _LOCK_PATIENCE_S) -> list[NodeReport]:
        deadline_s = self.time_s + patience_s
        while True:
            reports = self.command(Verb.ASK)
            lacking = self.names(report.calibration != "valid" for report in reports)
            if not lacking:
                return reports
            if self.time_s > deadline_s:
                self.leave_out(cause, lacking)
            self.wait(_LOCK_POLL_S)

    def warn_of_uncalibrated(self, reports: Sequence[NodeReport], warn: Warn) -> None:
        if unsure := self.names(report.calibration != "valid" for report in reports):
            warn(f"no valid calibration at {', '.join(unsure)}, so the beam will not form")

    def await_lock(self) -> list[NodeReport]:
        age_s = self.array.world().message_delay_s
        deadline_s = self.time_s + max(_LOCK_PATIENCE_S, 4 * self.array.config().lock_time_s(age_s))
        while True:
            reports = self.command(Verb.ASK)
            muted = self.names(not report.is_sending for report in reports)
            if not muted:
                return reports
            if self.time_s > deadline_s:
                self.leave_out("no lock at {nodes}", muted)
            self.wait(_LOCK_POLL_S)
