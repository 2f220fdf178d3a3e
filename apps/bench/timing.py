# SPDX-License-Identifier: GPL-3.0-or-later
"""Times flowgraphs, less an empty one."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from dpasync_instruments import Player
from gnuradio import blocks, gr
from numpy.typing import NDArray

RATE_HZ = 10e6
WINDOW = 1000
ROUND_S = WINDOW / RATE_HZ
# GNU Radio's default buffer holds 8 rounds. This holds 65, and the two sides gain little from more.
LARGE_BUFFER = 65536


@dataclass(frozen=True)
class Effort:
    rounds: int  # of one timed flowgraph
    repeats: int
    is_quick: bool


class Graph:
    """A flowgraph that keeps its blocks alive. `buffer` is in samples; 0 is GNU Radio's own."""

    def __init__(self, buffer: int = 0) -> None:
        self.top = gr.top_block()
        self.players: list[Any] = []
        self._buffer = buffer
        self._chains: list[Any] = []

    def play(self, items: NDArray[Any], count: int) -> Any:
        self.players.append(Player(np.ascontiguousarray(items), count))
        return self.players[-1]

    def connect(self, *chain: Any) -> None:
        self._chains.append(chain)
        self.top.connect(*chain)
        for block in chain[:-1] if self._buffer else ():
            if item_bytes(block) == gr.sizeof_gr_complex:
                block.set_min_output_buffer(self._buffer)

    def discard(self, *chain: Any) -> None:
        self.connect(*chain, blocks.null_sink(item_bytes(chain[-1])))

    def keep(self, dtype: Any, *chain: Any) -> Callable[[], NDArray[Any]]:
        """Returns what reads the chain's output, after the run."""
        sink = blocks.vector_sink_b(item_bytes(chain[-1]))
        self.connect(*chain, sink)
        return lambda: np.frombuffer(bytes(sink.data()), dtype)

    def run(self) -> float:
        """The CPU seconds of every thread, less the players' copying of their arrays."""
        before_s = time.process_time()
        self.top.run()
        return time.process_time() - before_s - sum(each.copying_cpu_s for each in self.players)


# Connects what is to be timed to a source in the graph.
Builder = Callable[[Graph, Any], object]


def item_bytes(block: Any) -> int:
    return block.output_signature().sizeof_stream_item(0)


@contextmanager
def one_core() -> Iterator[None]:
    """Waking a thread on another core costs a virtual machine more than most of these blocks do."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(allowed)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def round_costs_s(
    builders: dict[str, Builder],
    samples: NDArray[np.complex64],
    effort: Effort,
    buffer: int = 0,
) -> dict[str, float]:
    """Each builder's CPU seconds a round, beyond those of its source and a Null Sink.

    It is the best of the repeats, which are taken in turns so that a busy spell hits all alike.
    """
    builders = {**builders, "empty": Graph.discard}
    least_s = dict.fromkeys(builders, np.inf)
    with one_core():
        for name, build in effort.repeats * list(builders.items()):
            graph = Graph(buffer)
            build(graph, graph.play(samples, effort.rounds * WINDOW))
            least_s[name] = min(least_s[name], graph.run())
    empty_s = least_s.pop("empty")
    return {name: (cpu_s - empty_s) / effort.rounds for name, cpu_s in least_s.items()}
