# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs the node for a while with its payload off, and notes how it fares."""

import math
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from gnuradio import blocks as stock
from gnuradio import gr

from .. import blocks
from .._blocks_radio import radio_counts
from ..array_file import ArrayFile, Node
from ..radio.block import connect_transmitter, node_for
from ..radio.timekeeping import measure_offset
from ..radio.usrp import Usrp
from ..status import RADIO_FAULTS
from .history import History, history_of, status_interval_s

_POLL_S = 1e-3
_VIRTUAL_POLL_S = 0.02  # There is no lag to time.
_SILENCE_LIMIT_S = 10.0
# The stream's start, with its page faults and unsettled filters, says nothing of how it runs.
_WARM_UP = 0.2
# Its warm-up outlasts gr-uhd's delay in reporting a late start.
LEAD_TRIAL_S = 1.5


@dataclass(frozen=True)
class Trial:
    links: dict[str, dict[str, Any]]
    """As in the node's status. For a pilot that came and went, as last heard."""
    counts: dict[str, Any]
    behind_s: float
    """The most that the node's rounds lagged the radio's clock, with the way back."""
    steady_faults: int = 0
    """After the warm-up."""
    history: History | None = None


def try_node(
    array: ArrayFile, node: Node, usrp: Usrp, link: Any, seconds: float, transmit: bool
) -> Trial:
    """Without `transmit`, neither the pilot nor the node's state leaves this host."""
    block = node_for(array, node, usrp, status_interval_s=status_interval_s(seconds))
    block.set_payload_on(False)
    graph, statuses = gr.top_block("dpasync doctor"), stock.message_debug()
    graph.connect(usrp.source, block)
    graph.msg_connect((block, "status"), (statuses, "store"))
    if transmit:
        connect_transmitter(graph, array, [block], usrp)
    elif usrp.on_virtual_pace:  # Only a transmitter keeps virtual time from running ahead.
        graph.connect(block, stock.multiply_const_cc(0), usrp.sink)
    else:
        graph.connect(block, stock.null_sink(gr.sizeof_gr_complex))
    if link:
        link.set_synchronous(usrp.on_virtual_pace)
        graph.msg_connect((link, "received"), (block, "state_in"))
    if link and transmit:
        graph.msg_connect((block, "state_out"), (link, "send"))
    # The radio's time is read only before and after: a read can wait behind timed commands.
    before = time.time(), measure_offset(usrp.source).offset_s
    graph.start()
    try:
        usrp.start_receiving()
        trial, looks = _watch(block, usrp, seconds)
    finally:
        graph.stop()
        graph.wait()
        graph.disconnect_all()
        usrp.release(block)
    after = time.time(), measure_offset(usrp.source).offset_s
    kept = [statuses.get_message(index) for index in range(statuses.num_messages())]
    history = history_of(
        kept[math.ceil(_WARM_UP * len(kept)) :], list(trial.links), array.interval_s
    )
    return replace(trial, behind_s=_behind_s(looks, before, after), history=history)


def holds_lead(array: ArrayFile, node: Node, usrp: Usrp, lead_s: float) -> bool:
    """Transmits with that lead, at whatever gain the radio has."""
    shorter = replace(array, lead_s=lead_s, settings={**array.settings, "lead": lead_s})
    return not try_node(shorter, node, usrp, None, LEAD_TRIAL_S, transmit=True).steady_faults


def _watch(
    block: blocks.array_node, usrp: Usrp, seconds: float
) -> tuple[Trial, list[tuple[float, float]]]:
    """With each look's time on the host, and the time that the node had reached."""
    links, looks, early_faults = block.status()["links"], [], 0
    moved = (0.0, time.monotonic())
    while (counts := radio_counts(block))["elapsed_s"] < seconds and not block.problem():
        time.sleep(_VIRTUAL_POLL_S if usrp.on_virtual_pace else _POLL_S)
        if counts["elapsed_s"] != moved[0]:
            moved = (counts["elapsed_s"], time.monotonic())
        elif time.monotonic() - moved[1] > _SILENCE_LIMIT_S and not usrp.on_virtual_pace:
            raise usrp.error("args", f"the radio has sent no samples for {_SILENCE_LIMIT_S:g} s")
        if counts["elapsed_s"] < _WARM_UP * seconds:
            early_faults = _faults_in(counts)
            continue
        # The node is read second, so that a pause of this thread is not held against its own.
        host_s, status = time.time(), block.status()
        looks.append((host_s, status["time_s"]))
        _keep_heard(links, status["links"])
    _keep_heard(links, block.status()["links"])
    return Trial(links, counts, 0.0, _faults_in(counts) - early_faults), looks


def _faults_in(counts: dict[str, Any]) -> int:
    return sum(counts[key] for key in RADIO_FAULTS)


def _behind_s(looks: list[tuple[float, float]], *offsets: tuple[float, float]) -> float:
    """The way back to the radio is taken to be as long as the way here is at its quickest."""
    if not looks:
        return 0.0
    host_s, node_s = np.transpose(looks)
    lags_s = np.maximum(host_s - node_s + np.interp(host_s, *np.transpose(offsets)), 0.0)
    return float(lags_s.max() + np.quantile(lags_s, 0.1))


def _keep_heard(kept: dict[str, dict[str, Any]], links: dict[str, dict[str, Any]]) -> None:
    """Doctors that are started by hand on several hosts do not end together."""
    ranks = {"no pilot": 0, "no messages": 1}
    for name, link in links.items():
        if ranks.get(link["use"], 2) >= ranks.get(kept[name]["use"], 2):
            kept[name] = link
