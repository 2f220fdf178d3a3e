# SPDX-License-Identifier: GPL-3.0-or-later
"""An Array Node between its USRP's source and sink, for `run`, `doctor` and GRC alike."""

from collections.abc import Sequence
from typing import Any

import pmt
from gnuradio import gr

from .. import blocks
from .._blocks import RadioOptions
from .._blocks_radio import ChannelJoiner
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
    radio = RadioOptions(
        **usrp.actuator_options(usrp.nodes.index(node)), journal_bytes=journal_bytes
    )
    return blocks.array_node(
        array, node.name, wait_for_payload=usrp.on_virtual_pace, radio=radio, **options
    )


def connect_transmitter(
    graph: Any, array: ArrayFile, nodes: Sequence[blocks.array_node], usrp: Usrp
) -> None:
    """Takes an Array Node for each of the radio's ports."""
    if len(nodes) == 1:
        graph.connect(nodes[0], usrp.sink)
        graph.msg_connect((nodes[0], "command"), (usrp.sink, usrp.command_port()))
    else:
        joiner = ChannelJoiner(array.config(), len(nodes), usrp.sink.get_samp_rate())
        for port, node in enumerate(nodes):
            graph.connect(node, (joiner, port), (usrp.sink, port))
    for node in nodes:
        graph.msg_connect((usrp.sink, "async_msgs"), (node, "async_msgs"))


class usrp_node(gr.hier_block2):
    """One whole node and its USRP, which is set up from the node's `radio` keys.

    With several channels, each has its own message ports: `state_in0`, `state_in1`, and so on.
    They share `blocks`.
    """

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
        self.nodes = [
            node_for(
                array,
                each,
                self.usrp,
                status_interval_s=status_interval_s,
                resample=resample,
                payload_start_s=payload_start_s,
                payload_period=payload_period,
            )
            for each in self.usrp.nodes
        ]
        self.node = self.nodes[0]
        connect_transmitter(self, array, self.nodes, self.usrp)
        self.message_port_register_hier_out("blocks")
        for channel in range(len(self.nodes)):
            self._connect_channel(channel, has_payload)

    def status(self, channel: int = 0) -> dict[str, Any]:
        return self.nodes[channel].status()

    def set_status_interval(self, interval_s: float) -> None:
        for node in self.nodes:
            node.set_status_interval(interval_s)

    def set_payload_on(self, on: bool) -> None:
        for node in self.nodes:
            node.set_payload_on(on)

    def port(self, name: str, channel: int) -> str:
        """That channel's message port. They are numbered as GRC numbers them."""
        return f"{name}{channel}" if len(self.nodes) > 1 else name

    def _connect_channel(self, channel: int, has_payload: bool) -> None:
        node = self.nodes[channel]
        self.connect((self.usrp.source, channel), node)
        # A source whose virtual time waits for the node would never notice otherwise.
        self.msg_connect((node, "ended"), (self.usrp.source, "command"))
        if has_payload:
            self.connect(self, (node, 1))
        self.message_port_register_hier_in(self.port("state_in", channel))
        self.msg_connect((self, self.port("state_in", channel)), (node, "state_in"))
        self.msg_connect((node, "blocks"), (self, "blocks"))
        for name in ("state_out", "status"):
            self.message_port_register_hier_out(self.port(name, channel))
            self.msg_connect((node, name), (self, self.port(name, channel)))


def connect_links(owner: gr.hier_block2, radio: usrp_node, links: Sequence[Any]) -> None:
    """Takes a State Link for each channel. Their status also goes to the owner's port."""
    for channel, link in enumerate(links):
        link.set_synchronous(radio.usrp.on_virtual_pace)
        owner.msg_connect((radio, radio.port("state_out", channel)), (link, "send"))
        for sink in (link, owner):
            owner.msg_connect((radio, radio.port("status", channel)), (sink, "status"))
        owner.msg_connect((link, "received"), (radio, radio.port("state_in", channel)))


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
            names = [each.name for each in array.channels_of(array.node(node))]
            self.feeder = blocks.feeder_for(array, names[0], length_tag, notice_s)
        self.links = [blocks.state_link(array, name) for name in names]
        self.link = self.links[0]
        self.radio = usrp_node(array, node)
        blocks.connect_feeder(self, self.feeder, has_input)
        self.message_port_register_hier_out("status")
        connect_links(self, self.radio, self.links)
        for link in self.links:
            self.msg_connect((self.radio, "blocks"), (link, "send"))
        # The feeder reaches further channels as it does other nodes, over the network.
        for source in (self._port("state_out", 0), (self.link, "received")):
            self.msg_connect(source, (self.feeder, "receipts"))
        for sink in ((self.link, "send"), self._port("state_in", 0)):
            self.msg_connect((self.feeder, "pieces"), sink)

    def status(self) -> dict[str, Any]:
        """The node's, with the feeder's under `feed`."""
        return self.radio.status() | {"feed": pmt.to_python(self.feeder.status())}

    def _port(self, name: str, channel: int) -> tuple[usrp_node, str]:
        return self.radio, self.radio.port(name, channel)
