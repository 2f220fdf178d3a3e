# SPDX-License-Identifier: GPL-3.0-or-later
"""How a run or a replay ended."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._core import World
from .array_file import ArrayFile, Node
from .status import SENDING_STATES
from .units import FREQUENCY, TIME

Status = tuple[str, float, Sequence[tuple[int, str]], str]
"""A node's state, its lock time, each neighbour's index with that link's use, and its reason."""

_FALSE_LOCK_S = 0.010
_LINK_TROUBLE = {
    "no pilot": "is missing the pilot of",
    "no messages": "has no messages from",
    "settling": "is still settling on",
    "disputed": "disagrees with",
    "no bursts": "has not finished time transfer with",
}
_WITHOUT_REASON = {
    "holdover": "is coasting on its prediction, and will mute unless a neighbour returns",
    "muted": "is in step, but its radio stalled: lower `sample_rate`, or lengthen `lead`",
}


@dataclass(frozen=True)
class NodeResult:
    state: str
    """At the end: acquiring, locked, holdover or lost; or dead, by a simulated fault."""
    lock_time_s: float | None
    """From the start of the run to the node's first lock."""
    links: Mapping[str, str]
    """For each node that it hears: active, settling, no pilot, no messages or disputed."""
    reason: str = ""
    """Why it is not sending and what to change, as words that follow its name."""

    @property
    def missing_pilots(self) -> tuple[str, ...]:
        return tuple(name for name, use in self.links.items() if use == "no pilot")


@dataclass(frozen=True)
class Score:
    """By the simulator's truth, from lock to the end. NaN where nothing was scored."""

    phase_error_deg: float
    floor_deg: float
    coherent_gain: float
    muted_fraction: float
    carrier_error_hz: float
    scored_s: float
    oracle_deg: float = math.nan
    """The floor for oscillators of any kind."""
    false_lock_s: float = math.nan
    """The longest that a node sent while it was wrong: see docs/results.md."""


def make_score(array: ArrayFile, world: World, scored: Mapping[str, float]) -> Score:
    """From what the C library's scorer gave."""
    fields = dict(scored)
    start_s = fields.pop("start_s")
    return Score(
        floor_deg=array.floor_deg(world),
        oracle_deg=array.oracle_deg(world, start_s, fields["scored_s"]),
        **fields,
    )


@dataclass(frozen=True)
class FaultReport:
    bad_state: Mapping[str, int]
    """For each node that sent any: how many of its messages were ignored, over all listeners."""
    calibration_degraded: tuple[str, ...]
    """The nodes whose phase may no longer be what a calibration before the faults saw."""
    false_lock_s: float
    """As in the score."""
    false_lock_node: str | None


@dataclass(frozen=True, eq=False)
class Trace:
    """Snapshots of a simulated run: one row for each, and a column for each node."""

    time_s: NDArray[np.float64]
    air_time_s: NDArray[np.float64]
    """The instants that `phase_deg` is for."""
    phase_deg: NDArray[np.float64]
    """The antennas' true phases. NaN before the array locks, and while a node is muted."""
    freq_hz: NDArray[np.float64]
    """The corrections."""
    states: NDArray[np.uint8]
    """0 acquiring, 1 locked, 2 holdover, 3 lost."""
    links: NDArray[np.float64]
    """For each of the first 64 links: listener, sender, sample, offset, q1 and q2."""


@dataclass(frozen=True)
class Result:
    duration_s: float
    nodes: Mapping[str, NodeResult]
    score: Score | None = None
    """None where the truth is unknown: in a replay, and on real radios."""
    files: tuple[Path, ...] = ()
    """What was written."""
    radios: Mapping[str, Mapping[str, Any]] | None = None
    """For each node that ran on a radio: its settings as read back, and counts of its events."""
    faults: FaultReport | None = None
    """None unless faults were simulated."""
    beam: Mapping[str, Any] | None = None
    """With a probe: `calibrated`, each node's `calibration`, and more; see docs/beam.md."""
    trace: Trace | None = field(default=None, repr=False, compare=False)
    """None unless the run was simulated."""
    payload: Mapping[str, Mapping[str, Any]] | None = None
    """Each node's counts, as in its status. None for a plain carrier."""
    combined: Mapping[str, Any] | None = None
    """With `receive`: the combiner's counts, and each node's under `nodes`."""

    @property
    def locked(self) -> bool:
        """Every living node locked, still vouched for its phase at the end, and was never wrong."""
        states = {node.state for node in self.nodes.values()} - {"dead"}
        return bool(states) and states.issubset(SENDING_STATES) and not self.was_wrong

    @property
    def was_wrong(self) -> bool:
        """Whether the simulator's truth shows a false lock."""
        return self.score is not None and self.score.false_lock_s > _FALSE_LOCK_S

    @property
    def lock_time_s(self) -> float | None:
        """When the last node first locked, or None if one never did."""
        times_s = [node.lock_time_s for node in self.nodes.values() if node.lock_time_s is not None]
        return max(times_s) if len(times_s) == len(self.nodes) else None

    def as_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "locked": self.locked,
            "lock_time_s": self.lock_time_s,
            **(asdict(self.score) if self.score else {}),
            **({"faults": asdict(self.faults)} if self.faults else {}),
            "duration_s": self.duration_s,
            "nodes": {
                name: {**asdict(node), "missing_pilots": node.missing_pilots}
                for name, node in self.nodes.items()
            },
            "files": [str(path) for path in self.files],
            **(self.beam or {}),
            **({"payload": self.payload} if self.payload else {}),
            **({"combined": self.combined} if self.combined else {}),
            **({"radios": self.radios} if self.radios else {}),
        }


def collect_payloads(
    array: ArrayFile, counts: Mapping[str, Mapping[str, Any]]
) -> Mapping[str, Mapping[str, Any]] | None:
    was_fed = any(each["packets"] or each["is_fed"] for each in counts.values())
    return counts if was_fed or array.settings["payload"] not in ("carrier", "none") else None


def collect_nodes(
    array: ArrayFile,
    status_of: Callable[[int], Status],
    starts_s: Sequence[float] | None = None,
    nodes: Sequence[Node] | None = None,
) -> dict[str, NodeResult]:
    """Each node's result, where `starts_s` says how late it started."""
    results = {}
    for node in nodes or array.nodes:
        state, lock_time_s, links, reason = status_of(node.index)
        lock_time_s += starts_s[node.index] if starts_s else 0.0
        results[node.name] = NodeResult(
            state,
            None if math.isnan(lock_time_s) else lock_time_s,
            {array.nodes[index].name: use for index, use in links},
            reason,
        )
    return results


def explain_troubles(array: ArrayFile, result: Result) -> list[str]:
    """One line for each node that is not locked or lacks a pilot, and one for a false lock."""
    pilots = {node.name: FREQUENCY.format(node.pilot_hz) for node in array.nodes}
    lines = []
    for name, node in result.nodes.items():
        if node.state in ("locked", "dead") and not node.missing_pilots:
            continue
        causes = []
        for use, words in _LINK_TROUBLE.items():
            others = [other for other, its_use in node.links.items() if its_use == use]
            if use == "no pilot":
                others = [f"{other} ({pilots[other]})" for other in others]
            if others:
                causes.append(f"{words} {', '.join(others)}")
        words = ". It ".join(filter(None, ("; ".join(causes), node.reason)))
        lines.append(f"node {name} ({node.state}) {words or _WITHOUT_REASON[node.state]}")
    if result.score and result.was_wrong:
        lines.append(
            f"the array was locked and wrong: for {TIME.format(result.score.false_lock_s, 3)}, "
            "nodes sent while they were out of step by far more than they believed"
        )
    return lines
