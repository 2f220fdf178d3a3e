# SPDX-License-Identifier: GPL-3.0-or-later
"""Calibrates an array to its probe."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from .._beam import Verb, find_paths
from ..array_file import ArrayFile
from ..array_file.weights import probe_of
from ..errors import InputError
from ..recording import Recording
from ..run_options import Warn
from .calibration import Calibration, NodeCalibration
from .rig import BeamError, Members, NodeReport, Rig
from .sounding import Hearing, Sounding

FOLLOW_INTERVAL_S = 0.25
# A node that loses its console stops this long after it should have been told to.
GRACE_S = 2.0
_SOUNDING_S = 0.05
_SOUNDING_LEADS = 10
_LEAST_STEADINESS = 0.9
_ASK_INTERVAL_S = 0.02
# Notes are not answered.
_NOTE_REPEATS = 3
_NOTE_PATIENCE_S = 0.5
_NO_TARGET = "no weight at {nodes}; check that the targets send in the uplink"

Run = tuple[int, int]
"""A node's boot, and its count of phase breaks."""


class Calibrator:
    def __init__(self, array: ArrayFile) -> None:
        refuse_reciprocity(array)
        self.sounding = Sounding.for_delay(array)
        self.latest: Calibration | None = None
        self._array = array
        self._seconds = self.sounding.capture_s(max(_SOUNDING_S, _SOUNDING_LEADS * array.lead_s))
        self._due_s = -math.inf

    def calibrate(self, rig: Rig) -> Calibration:
        """Nothing reaches the nodes unless the probe hears every one that takes part."""
        self._due_s = rig.time_s + FOLLOW_INTERVAL_S
        count = max(len(self._array.aims), 1)
        try:
            reports = self.sounding.start(rig, Verb.SOUND_BARE, count * self._seconds + GRACE_S)
            runs = runs_of(rig, reports)
            rig.leave_out("no lock at {nodes}", rig.names(not each.is_sending for each in reports))
            hearings = []
            for target in range(count):
                rig.probed = target
                hearings.append(self.sounding.listen(rig, self._seconds))
        finally:
            rig.probed = 0
            self.sounding.stop(rig)
        calibration, *further = (self.conclude(hearing, runs, rig) for hearing in hearings)
        targets = {
            aim.name: each.nodes for aim, each in zip(self._array.aims[1:], further, strict=True)
        }
        calibration = replace(calibration, targets=targets)
        send_calibration(rig, calibration)
        self.latest = calibration
        return calibration

    def wait_s(self, rig: Rig) -> float:
        """Until a calibration that follows is next due."""
        return max(self._due_s - rig.time_s, 0.0)

    def search(self, recording: Recording) -> Hearing:
        """The first stretch in which every node is heard, or else that in which most are."""
        if len(self._array.aims) > 1:
            raise InputError("a recording is of one probe, and this array aims at several targets")
        rate_hz = recording.sample_rate_hz
        count = math.ceil(self._seconds * rate_hz)
        best, heard, pending, end = None, -1, np.empty(0, np.complex64), 0
        for chunk in recording.chunks(count // 2):
            kept = pending if chunk.position == end else pending[:0]
            pending, end = np.concatenate([kept, chunk.samples])[-count:], chunk.end
            if len(pending) < count:
                continue
            center_hz = chunk.center_hz or self._array.carrier_hz
            hearing = self.sounding.solve(pending, rate_hz, center_hz)
            # A stretch in which the codes start or stop would give each node another gain.
            levels = np.abs(hearing.trace[:, :-1])
            is_whole = levels.min(axis=0, initial=np.inf) > levels.max(axis=0, initial=0) / 2
            hearing.readings["is_heard"] &= is_whole
            if hearing.readings["is_heard"].sum() > heard:
                best, heard = hearing, hearing.readings["is_heard"].sum()
            if heard == len(self._array.nodes):
                break
        if best is None:
            raise BeamError(f"{recording.name} has no unbroken stretch of {self._seconds:.3g} s")
        return best

    def conclude(self, hearing: Hearing, runs: Mapping[str, Run], members: Members) -> Calibration:
        """`runs` is as of the time of the codes."""
        for cause, is_faulty in (
            ("the probe cannot hear {nodes}", ~hearing.readings["is_heard"]),
            (
                "the phase of {nodes} is not steady at the probe",
                hearing.readings["steadiness"] < _LEAST_STEADINESS,
            ),
        ):
            members.leave_out(
                cause + ("" if members.is_partial else "; the calibration is unchanged"),
                members.names(is_faulty[node.index] for node in members.nodes),
            )
        names = [node.name for node in members.nodes]
        readings = hearing.readings[[node.index for node in members.nodes]]
        before = self.latest if self.latest and list(self.latest.nodes) == names else None
        paths = find_paths(readings, before.paths() if before else None)
        columns = (
            np.degrees(paths["phase_rad"]),
            paths["delay_s"],
            20 * np.log10(paths["gain"]),
            np.minimum(10 * np.log10(readings["snr"]), 200),
        )
        nodes = {
            name: NodeCalibration(phase_deg, delay_s, gain_db, snr_db, *runs.get(name, (0, 0)))
            for name, (phase_deg, delay_s, gain_db, snr_db) in zip(
                names, np.transpose(columns).tolist(), strict=True
            )
        }
        created = datetime.now(UTC).isoformat(timespec="seconds")
        return Calibration(created, self._array.carrier_hz, nodes)


class Keeper:
    """Calibrates an array that was started here, as `probe.calibrate` says."""

    def __init__(self, rig: Rig, warn: Warn) -> None:
        self._rig, self._warn = rig, warn
        self._finds_own = rig.array.settings["beam"] == "reciprocity"
        is_ours = rig.is_started_here and not self._finds_own
        self._mode = probe_of(rig.array).calibrate if is_ours else "off"
        self._asked_s = -math.inf
        self._calibrator = None if self._mode == "off" else Calibrator(rig.array)
        self._trouble = ""

    def start(self, must_succeed: bool = False) -> None:
        """Once the array has locked."""
        if self._finds_own and must_succeed:
            self._rig.await_weights(_NO_TARGET)
        elif self._calibrator and must_succeed:
            self._calibrator.calibrate(self._rig)
        else:
            self._try()

    @property
    def has_calibrated(self) -> bool:
        return bool(self._calibrator and self._calibrator.latest)

    def is_due(self) -> bool:
        """Even a calibration that is made once is made again for a node that has restarted."""
        rig = self._rig
        if not self._calibrator or self._calibrator.wait_s(rig):
            return False
        if self._mode == "follow" or not self._calibrator.latest:
            return self._mode == "follow"
        if rig.time_s < self._asked_s + _ASK_INTERVAL_S:
            return False
        reports = rig.command(Verb.ASK)
        has_newcomer = rig.is_ready(reports) and any(r.calibration == "none" for r in reports)
        self._asked_s = -math.inf if has_newcomer else rig.time_s
        return has_newcomer

    def follow(self) -> None:
        if self.is_due():
            self._try()

    def summary(self) -> dict[str, Any]:
        """For a result, at the end. It warns of nodes whose calibration does not hold."""
        states = [report.calibration for report in self._rig.command(Verb.ASK)]
        latest = self._calibrator and self._calibrator.latest
        failure = "" if latest else self._trouble
        for state, words in (("none", "no"), ("stale", "a stale")):
            if not failure and (names := self._rig.names(each == state for each in states)):
                self._warn(str(BeamError(f"there is {words} calibration at {{nodes}}", names)))
        return {
            "calibrated": set(states) == {"valid"},
            "calibration": latest.as_dict()["nodes"] if latest else None,
            **({"failure": failure} if failure else {}),
        }

    def _try(self) -> None:
        if not self._calibrator:
            return
        before, self._trouble = self._trouble, ""
        try:
            self._calibrator.calibrate(self._rig)
        except BeamError as error:
            self._trouble = str(error)
            if self._calibrator.latest and self._trouble != before:
                self._warn(self._trouble)


def runs_of(rig: Rig, reports: Sequence[NodeReport]) -> dict[str, Run]:
    return {rig.array.nodes[each.node].name: (each.boot, each.phase_breaks) for each in reports}


def send_calibration(rig: Rig, calibration: Calibration) -> list[NodeReport]:
    if rig.array.aims:
        return _send_notes(rig, calibration)
    fields = calibration.command_fields(probe_of(rig.array).equalise)
    by_name = dict(zip(calibration.nodes, fields, strict=True))
    return rig.command(Verb.CALIBRATE, [by_name.get(node.name, {}) for node in rig.array.nodes])


def _send_notes(rig: Rig, calibration: Calibration) -> list[NodeReport]:
    refuse_reciprocity(rig.array)
    for note in calibration.notes(rig.array) * _NOTE_REPEATS:
        rig.send_note(note)
    return rig.await_weights("the calibration did not take at {nodes}", _NOTE_PATIENCE_S)


def refuse_reciprocity(array: ArrayFile) -> None:
    if array.settings["beam"] == "reciprocity":
        raise array.error(("beam",), "needs no probe: the nodes calibrate each other as they run")


def stale_nodes(rig: Rig, calibration: Calibration, reports: Sequence[NodeReport]) -> list[str]:
    then = {name: (node.boot, node.phase_breaks) for name, node in calibration.nodes.items()}
    return [name for name, run in runs_of(rig, reports).items() if then.get(name) != run]
