# SPDX-License-Identifier: GPL-3.0-or-later
"""The combiner of a run on radios."""

from contextlib import ExitStack
from typing import Any

from .. import blocks
from ..array_file import ArrayFile
from ..receive.tape import CombinedTape
from ..run_options import RunOptions
from .flowgraph import Flowgraph


def combines_here(array: ArrayFile, options: RunOptions) -> bool:
    """A node that runs alone combines only if it is asked for the samples."""
    return bool(array.settings["receive"] and (options.capture or not options.node))


def send_blocks(graph: Flowgraph) -> None:
    """To `network.combiner`."""
    for node, link in zip(graph.nodes, graph.links, strict=True):
        graph.top_block.msg_connect((node, "blocks"), (link, "send"))


class Reception:
    """Combines the flowgraph's nodes, and those that send to it. Close `stack` after the run."""

    def __init__(
        self, stack: ExitStack, array: ArrayFile, options: RunOptions, graph: Flowgraph
    ) -> None:
        self._combiner = blocks.combiner(array)
        inbox = (self._combiner, "blocks")
        for node in graph.nodes:
            graph.top_block.msg_connect((node, "blocks"), inbox)
        self._link = blocks.combiner_link(array) if options.node else None
        if self._link:
            graph.top_block.msg_connect((self._link, "blocks"), inbox)
        self._tape = CombinedTape(stack, array, self._combiner, options.capture, options.warn)
        self.files = self._tape.files

    def write(self, elapsed_s: float) -> None:
        self._tape.write(elapsed_s)

    def finish(self, elapsed_s: float) -> dict[str, Any]:
        datagrams = {"datagrams": self._link.counts()} if self._link else {}
        return self._tape.finish(elapsed_s) | datagrams
