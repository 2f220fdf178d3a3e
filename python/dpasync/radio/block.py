# SPDX-License-Identifier: GPL-3.0-or-later
"""An Array Node between its USRP's source and sink, for `run`, `doctor` and GRC alike."""

from typing import Any

import pmt
from gnuradio import gr

from .. import blocks
from .._blocks import RadioOptions
from ..array_file import ArrayFile, Node
from ..array_file.model import DEFAULT_SEED
from ..array_file.radio import Radio
from ..run_options import log_warning
from . import virtual
from .usrp import Usrp, rx_frame


def lone_radio(array: ArrayFile, node: Node) -> Radio:
    """The node's radio, for a process that runs no other."""
    radio: Radio | None = node.settings["radio"]
    if radio is None:
        raise array.error(("nodes", node.name, "radio"), "is missing")
    if not radio.is_virtual:
        return radio
    air = virtual.air_arguments(array, DEFAULT_SEED, is_whole_array=False)
    return virtual.complete(radio, array, node, air, rx_frame(array, radio))


def node_for(
    array: ArrayFile, node: Node, usrp: Usrp, journal_bytes: int = 0, **options: Any
) -> blocks.array_node:
    radio = RadioOptions(**usrp.actuator_options(), journal_bytes=journal_bytes)
    return blocks.array_node(
        array, node.name, wait_for_payload=usrp.on_virtual_pace, radio=radio, **options
    )


def connect_transmitter(graph: Any, block: blocks.array_node, usrp: Usrp) -> None:
    graph.connect(block, usrp.sink)
    graph.msg_connect((block, "command"), (usrp.sink, usrp.command_port()))
    graph.msg_connect((usrp.sink, "async_msgs"), (block, "async_msgs"))


class usrp_node(gr.hier_block2):
    """One whole node and its USRP, which is set up from the node's `radio` keys."""

    def __init__(
        self,
        array_file: blocks.ArraySource,
        node: str,
        *,
        has_payload: bool = False,
        status_interval_s: float = 0.1,
        resample: bool = True,
        payload_start_s: float = 0.0,
        payload_period: int = 0,
    ) -> None:
        super().__init__("usrp_node", blocks.complex_input(has_payload), gr.io_signature(0, 0, 0))
        with blocks.opened(array_file) as array:
            own = array.node(node)
            radio = lone_radio(array, own)
            if radio.retune_lo:
                raise array.error(
                    ("nodes", own.name, "radio", "retune_lo"),
                    "restarts the flowgraph, so it needs dpasync run",
                )
            self.usrp = Usrp(array, own, radio, starts_with_graph=True)
        for text in self.usrp.warnings:
            log_warning(text)
        self.node = node_for(
            array,
            own,
            self.usrp,
            status_interval_s=status_interval_s,
            resample=resample,
            payload_start_s=payload_start_s,
            payload_period=payload_period,
        )
        self.connect(self.usrp.source, self.node)
        connect_transmitter(self, self.node, self.usrp)
        # A source whose virtual time waits for the node would never notice otherwise.
        self.msg_connect((self.node, "ended"), (self.usrp.source, "command"))
        if has_payload:
            self.connect(self, (self.node, 1))
        self.message_port_register_hier_in("state_in")
        self.msg_connect((self, "state_in"), (self.node, "state_in"))
        for port in ("state_out", "status"):
            self.message_port_register_hier_out(port)
            self.msg_connect((self.node, port), (self, port))

    def status(self) -> dict[str, Any]:
        return self.node.status()

    def set_status_interval(self, interval_s: float) -> None:
        self.node.set_status_interval(interval_s)

    def set_payload_on(self, on: bool) -> None:
        self.node.set_payload_on(on)


class array_sink(gr.hier_block2):
    """In place of a USRP Sink: a node, its radio and its network. All nodes send its input."""

    def __init__(
        self,
        array_file: blocks.ArraySource,
        node: str,
        *,
        has_input: bool = True,
        length_tag: str = blocks.LENGTH_TAG,
        notice_s: float = blocks.NOTICE_S,
    ) -> None:
        super().__init__("array_sink", blocks.complex_input(has_input), gr.io_signature(0, 0, 0))
        with blocks.opened(array_file) as array:
            self.feeder = blocks.feeder_for(array, array.node(node).name, length_tag, notice_s)
        self.link = blocks.state_link(array, node)
        self.radio = usrp_node(array, node)
        self.link.set_synchronous(self.radio.usrp.on_virtual_pace)
        blocks.connect_feeder(self, self.feeder, has_input)
        self.message_port_register_hier_out("status")
        for source, sinks in (
            ((self.radio, "state_out"), [(self.link, "send"), (self.feeder, "receipts")]),
            ((self.radio, "status"), [(self.link, "status"), (self, "status")]),
            ((self.link, "received"), [(self.radio, "state_in"), (self.feeder, "receipts")]),
            ((self.feeder, "pieces"), [(self.link, "send"), (self.radio, "state_in")]),
        ):
            for sink in sinks:
                self.msg_connect(source, sink)

    def status(self) -> dict[str, Any]:
        """The node's, with the feeder's under `feed`."""
        return self.radio.status() | {"feed": pmt.to_python(self.feeder.status())}
