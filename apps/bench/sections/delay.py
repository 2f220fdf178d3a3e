# SPDX-License-Identifier: GPL-3.0-or-later
"""From a window's last sample into an Array Node until its corrected samples come out.

The node of the section `node` is fed a round every 100 µs, and timed by the wall clock. The peer is
one `copy` block.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from dpasync_instruments import Stopwatch
from gnuradio import blocks, gr
from heard import Heard, accuracy_of, attach, listen
from numpy.typing import NDArray
from report import Row, figure, microseconds
from timing import ROUND_S, WINDOW, Effort, Graph, one_core


def _paced(heard: Heard, build: Callable[[Graph, Any], Any]) -> tuple[NDArray[Any], float, Any]:
    """Each round's delay through the block that `build` returns, the CPU a round, and the block."""
    graph = Graph()
    source = graph.play(heard.samples, len(heard.samples))
    source.pace(WINDOW, ROUND_S)
    watch = Stopwatch(gr.sizeof_gr_complex, WINDOW, heard.rounds)
    block = build(graph, source)
    graph.connect(block, watch)
    with one_core():
        cpu_s = graph.run()
    return np.subtract(watch.arrived_s, source.sent_s), cpu_s / heard.rounds, block


def _copy(graph: Graph, source: Any) -> Any:
    block = blocks.copy(gr.sizeof_gr_complex)
    graph.connect(source, block)
    return block


def measure(effort: Effort) -> Iterator[Row]:
    """In real time, a round at a time, so that every block is woken for every round."""
    heard = listen(effort.is_quick)
    builders: dict[str, Callable[[Graph, Any], Any]] = {
        "ours": functools.partial(attach, heard=heard, rounds=heard.rounds),
        "copy": _copy,
        "empty": lambda _, source: source,
    }
    runs: dict[str, list[Any]] = {name: [] for name in builders}
    for name, build in min(effort.repeats, 3) * list(builders.items()):
        runs[name].append(_paced(heard, build))
    delays_s = {name: np.concatenate([run[0] for run in runs[name]]) for name in runs}
    accuracy = accuracy_of(heard, [run[2] for run in runs["ours"]])
    for name, percent in (("median", 50), ("99th percentile", 99), ("99.9th percentile", 99.9)):
        ours_s, copy_s = (np.percentile(delays_s[each], percent) for each in ("ours", "copy"))
        yield Row(
            f"delay_{percent}",
            f"Delay through an Array Node, beside `copy`: {name}",
            ours_s / copy_s,
            "× as long",
            at_most=2 if percent == 50 else None,
            ours=microseconds(ours_s),
            peer=microseconds(copy_s),
            **accuracy,
        )
    cpu_s = {name: min(run[1] for run in runs[name]) for name in runs}
    ours, copy = (100 * (cpu_s[name] - cpu_s["empty"]) / ROUND_S for name in ("ours", "copy"))
    yield Row(
        "node_paced",
        "Array Node, woken for every round",
        ours,
        "% of a core",
        peer=f"`copy`: {figure(copy)} %",
        **accuracy,
    )
