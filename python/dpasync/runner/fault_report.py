# SPDX-License-Identifier: GPL-3.0-or-later
"""What a simulated run's faults did to the array."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from .._core import Fault
from .._runner import Referee, Simulation
from ..array_file import ArrayFile
from ..result import FaultReport, NodeResult


class FaultWitness:
    """Create it before the simulation's first round."""

    def __init__(self, array: ArrayFile, faults: Sequence[Fault], simulation: Simulation) -> None:
        self.referee = Referee(simulation)
        self._names = [node.name for node in array.nodes]
        self._deaths = _deaths(array, faults)

    def report(self, now_s: float) -> FaultReport:
        beliefs = {name: self.referee.belief(index) for index, name in enumerate(self._names)}
        ignored = Counter[str]()
        for belief in beliefs.values():
            ignored.update({self._names[i]: link["invalid"] for i, link in belief["links"].items()})
        restarted = {name for name, start_s, end_s in self._deaths if start_s > 0 and end_s < now_s}
        node, duration_s, _ = self.referee.false_lock()
        return FaultReport(
            bad_state=dict(+ignored),
            calibration_degraded=tuple(
                name for name in self._names if beliefs[name]["phase_breaks"] or name in restarted
            ),
            false_lock_s=duration_s,
            false_lock_node=self._names[node] if duration_s else None,
        )


def _deaths(array: ArrayFile, faults: Sequence[Fault]) -> list[tuple[str, float, float]]:
    return [
        (array.nodes[index].name, fault.start_s, fault.start_s + fault.duration_s)
        for fault in faults
        if fault.kind == "dead"
        for index in fault.nodes
    ]


def mark_deaths(
    array: ArrayFile, faults: Sequence[Fault], nodes: Mapping[str, NodeResult], now_s: float
) -> dict[str, NodeResult]:
    """A dead node has no say in its state, and a restarted one counts time from its restart."""
    marked, deaths = dict(nodes), _deaths(array, faults)
    for name, node in nodes.items():
        spans = [(start_s, end_s) for each, start_s, end_s in deaths if each == name]
        restart_s = max((end_s for _, end_s in spans if end_s < now_s), default=0.0)
        if node.lock_time_s is not None:
            marked[name] = replace(node, lock_time_s=restart_s + node.lock_time_s)
        if any(start_s < now_s <= end_s for start_s, end_s in spans):
            marked[name] = replace(marked[name], state="dead", links={})
    return marked
