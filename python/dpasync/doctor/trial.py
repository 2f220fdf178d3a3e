# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs the node for a while with its payload off, and notes how it fares."""

import time
from dataclasses import dataclass
from statistics import median
from typing import Any

from gnuradio import blocks as stock
from gnuradio import gr

from .. import blocks
from .._blocks_radio import radio_counts
from ..array_file import ArrayFile, Node
from ..radio.block import connect_transmitter, node_for
from ..radio.usrp import Usrp

_POLL_S = 1e-3
_VIRTUAL_POLL_S = 0.02  # There is no lag to time.
_SILENCE_LIMIT_S = 10.0
# The stream's start, with its page faults, says nothing of how it runs.
_WARM_UP = 0.2


@dataclass(frozen=True)
class Trial:
    links: dict[str, dict[str, Any]]
    """As in the node's status. For a pilot that came and went, as last heard."""
    counts: dict[str, Any]
    behind_s: float
    """The most that the node's rounds lagged the radio's clock, with a control round trip."""


def try_node(
    array: ArrayFile, node: Node, usrp: Usrp, link: Any, seconds: float, transmit: bool
) -> Trial:
    """Without `transmit`, neither the pilot nor the node's state leaves this host."""
    block = node_for(array, node, usrp)
    block.set_payload_on(False)
    graph = gr.top_block("dpasync doctor")
    graph.connect(usrp.source, block)
    if transmit:
        connect_transmitter(graph, block, usrp)
    elif usrp.on_virtual_pace:  # Only a transmitter keeps virtual time from running ahead.
        graph.connect(block, stock.multiply_const_cc(0), usrp.sink)
    else:
        graph.connect(block, stock.null_sink(gr.sizeof_gr_complex))
    if link:
        link.set_synchronous(usrp.on_virtual_pace)
        graph.msg_connect((link, "received"), (block, "state_in"))
    if link and transmit:
        graph.msg_connect((block, "state_out"), (link, "send"))
    graph.start()
    try:
        usrp.start_receiving()
        return _watch(block, usrp, seconds)
    finally:
        graph.stop()
        graph.wait()
        graph.disconnect_all()
        usrp.release(block)


def _watch(block: blocks.array_node, usrp: Usrp, seconds: float) -> Trial:
    links = block.status()["links"]
    lags_s, trips_s = [0.0], [0.0]
    moved = (0.0, time.monotonic())
    while (elapsed_s := radio_counts(block)["elapsed_s"]) < seconds:
        time.sleep(_VIRTUAL_POLL_S if usrp.on_virtual_pace else _POLL_S)
        if elapsed_s != moved[0]:
            moved = (elapsed_s, time.monotonic())
        elif time.monotonic() - moved[1] > _SILENCE_LIMIT_S and not usrp.on_virtual_pace:
            raise usrp.error("args", f"the radio has sent no samples for {_SILENCE_LIMIT_S:g} s")
        if elapsed_s < _WARM_UP * seconds:
            continue
        asked = time.monotonic()
        radio_time_s = usrp.source.get_time_now().get_real_secs()
        trips_s.append(time.monotonic() - asked)
        # Read second, so that a pause of this thread is not held against the node's.
        status = block.status()
        lags_s.append(radio_time_s - status["time_s"])
        _keep_heard(links, status["links"])
    _keep_heard(links, block.status()["links"])
    return Trial(links, radio_counts(block), max(lags_s) + 2 * median(trips_s))


def _keep_heard(kept: dict[str, dict[str, Any]], links: dict[str, dict[str, Any]]) -> None:
    """Doctors that are started by hand on several hosts do not end together."""
    ranks = {"no pilot": 0, "no messages": 1}
    for name, link in links.items():
        if ranks.get(link["use"], 2) >= ranks.get(kept[name]["use"], 2):
            kept[name] = link
