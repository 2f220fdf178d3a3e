# SPDX-License-Identifier: GPL-3.0-or-later
"""The Array Source."""

from typing import Any

from gnuradio import gr

from .. import blocks
from .block import connect_links, usrp_node


class array_source(gr.hier_block2):
    """In place of a USRP Source: what all nodes receive, as one.

    With `node`, it also runs that node, with its radio and its network. With `streams`, an output
    for each node's aligned samples follows the first.
    """

    def __init__(
        self,
        array_file: blocks.ArraySource,
        node: str = "",
        *,
        target: str = "",
        streams: bool = False,
    ) -> None:
        with blocks.opened(array_file) as array:
            count = 1 + len(array.nodes) * streams
            channels = array.channels_of(array.node(node)) if node else ()
        outputs = gr.io_signature(count, count, gr.sizeof_gr_complex)
        super().__init__("array_source", gr.io_signature(0, 0, 0), outputs)
        self.combiner = blocks.combiner(array, target=target, streams=streams)
        self.link = blocks.combiner_link(array)
        for output in range(count):
            self.connect((self.combiner, output), (self, output))
        self.msg_connect((self.link, "blocks"), (self.combiner, "blocks"))
        self.msg_connect((self.combiner, "ended"), (self.link, "end"))
        self.message_port_register_hier_out("status")
        self.links = [blocks.state_link(array, each.name) for each in channels]
        self.radio = usrp_node(array, node) if node else None
        if self.radio:
            connect_links(self, self.radio, self.links)
            self.msg_connect((self.radio, "blocks"), (self.combiner, "blocks"))
            for channel in range(len(channels)):
                inbox = self.radio.port("state_in", channel)
                self.msg_connect((self.combiner, "ended"), (self.radio, inbox))

    def status(self) -> dict[str, Any]:
        """The combiner's, with its link's counts under `datagrams` and its own node's `node`."""
        own = {"node": self.radio.status()} if self.radio else {}
        return self.combiner.status() | {"datagrams": self.link.counts()} | own
