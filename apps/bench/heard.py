# SPDX-License-Identifier: GPL-3.0-or-later
"""What one node of five heard, pilots and messages, to be played again to a node on its own."""

import functools
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, dpasync, gr
from gnuradio.dpasync.array_file import ArrayFile
from numpy.typing import NDArray
from scene import array_of, payload
from timing import WINDOW, Graph

NEIGHBOURS = 4


@dataclass(frozen=True)
class Heard:
    array: ArrayFile
    samples: NDArray[np.complex64]
    states: list[list[int]]
    times_floor: float  # the array's phase error in that run

    @property
    def rounds(self) -> int:
        return len(self.samples) // WINDOW


@functools.cache
def listen(is_quick: bool) -> Heard:
    array = array_of(1 + NEIGHBOURS, message_interval=1e-3)
    graph, store = Graph(), blocks.message_debug()
    air, probe = dpasync.simulated_air(array, seconds=0.3 if is_quick else 1), dpasync.probe(array)
    nodes = [dpasync.array_node(array, node.name, keep_step=True) for node in array.nodes]
    for index, node in enumerate(nodes):
        graph.connect((air, index), node, (probe, index))
        for neighbour in array.nodes[index].hears:
            graph.top.msg_connect(nodes[neighbour], "state_out", node, "state_in")
    for neighbour in nodes[1:]:
        graph.top.msg_connect(neighbour, "state_out", store, "store")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "received"
        sink = blocks.file_sink(gr.sizeof_gr_complex, str(path))
        graph.connect(air, sink)
        graph.run()
        sink.close()
        samples = np.fromfile(path, np.complex64)
    bodies = [pmt.cdr(store.get_message(i)) for i in range(store.num_messages())]
    states = [pmt.u8vector_elements(body) for body in bodies if pmt.is_u8vector(body)]
    score = probe.score()
    return Heard(array, samples, states, score["phase_error_deg"] / score["floor_deg"])


def attach(graph: Graph, source: Any, heard: Heard, rounds: int) -> Any:
    """A live node with a payload, which it resamples."""
    node = dpasync.array_node(heard.array, "n0", wait_for_payload=True)
    for state in heard.states:
        source.add_state(state)
    graph.top.msg_connect(source, "state", node, "state_in")
    graph.connect(source, node)
    graph.connect(graph.play(payload(), (rounds + 20) * WINDOW), (node, 1))
    return node


def accuracy_of(heard: Heard, nodes: list[Any]) -> dict[str, Any]:
    states = {node.status()["state"] for node in nodes}
    return {
        "accuracy": f"{', '.join(sorted(states))}; array at {heard.times_floor:.2f} × the floor",
        "is_accurate": states == {"locked"},
    }
