# SPDX-License-Identifier: GPL-3.0-or-later
"""One whole Array Node, beside the stock trackers, resampler and rotator together.

It is played what it heard as one of five: samples, and 1,000 messages a second from each neighbour.
It resamples a payload.
"""

import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import stock
from heard import NEIGHBOURS, accuracy_of, attach, listen
from report import Row, microseconds
from scene import payload
from timing import LARGE_BUFFER, ROUND_S, WINDOW, Builder, Effort, Graph, round_costs_s

_STOCK_TONES = 4


def _stock_node(graph: Graph, source: Any, rounds: int) -> None:
    for tracker in stock.trackers(_STOCK_TONES):
        graph.discard(source, *tracker)
    graph.discard(graph.play(payload(), rounds * WINDOW), *stock.corrector(True))


def measure(effort: Effort) -> Iterator[Row]:
    heard = listen(effort.is_quick)
    effort = replace(effort, rounds=heard.rounds)
    nodes = []

    def ours(graph: Graph, source: Any) -> None:
        nodes.append(attach(graph, source, heard, heard.rounds))
        graph.discard(nodes[-1])

    builders: dict[str, Builder] = {
        "ours": ours,
        "stock": functools.partial(_stock_node, rounds=heard.rounds),
    }
    for name, buffer in (("default", 0), ("large", LARGE_BUFFER)):
        cost_s = round_costs_s(builders, heard.samples, effort, buffer)
        percent = 100 * cost_s["ours"] / ROUND_S
        yield Row(
            f"node_{name}",
            f"Array Node, {NEIGHBOURS} neighbours, {name} buffers",
            cost_s["stock"] / cost_s["ours"],
            "× as fast",
            at_least=2,
            ours=f"{microseconds(cost_s['ours'])}: {percent:.1f} % of a core",
            peer=microseconds(cost_s["stock"]),
            **accuracy_of(heard, nodes),
        )
