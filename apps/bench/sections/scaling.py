# SPDX-License-Identifier: GPL-3.0-or-later
"""How an Array Node's time and memory grow. Run as a script, it prints one run's peak memory."""

import subprocess
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from gnuradio import dpasync
from report import Row, microseconds
from scene import array_of, scene_of
from timing import WINDOW, Effort, Graph, round_costs_s

_FEW_LINKS = 4
_MEMORY_TONES = 17


def _cost_s(links: int, effort: Effort) -> float:
    scene = scene_of(1 + links)
    builders = {"": lambda graph, rx: graph.discard(rx, dpasync.array_node(scene.array, "n0"))}
    return round_costs_s(builders, scene.samples, effort)[""]


def _peak_memory_mb(has_node: bool, rounds: int) -> float:
    """In a process of its own, which imports the same modules either way."""
    command = [sys.executable, "-m", __name__, str(int(has_node)), str(rounds)]
    return float(subprocess.check_output(command, cwd=Path(__file__).parents[1]))


def _print_peak_memory_mb(has_node: bool, rounds: int) -> None:
    array, make_node = array_of(_MEMORY_TONES), dpasync.array_node
    turns = np.arange(10 * WINDOW) / array.sample_rate_hz
    tones = sum(np.exp(2j * np.pi * node.pilot_hz * turns) for node in array.nodes)
    samples = 0.01 * tones + np.random.default_rng(1).normal(0, 1e-4, 2 * len(turns)).view(complex)
    graph = Graph()
    source = graph.play(samples.astype(np.complex64), rounds * WINDOW)
    graph.discard(source, *([make_node(array, "n0")] if has_node else []))
    graph.run()
    print(int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024)


def measure(effort: Effort) -> Iterator[Row]:
    short = replace(effort, rounds=effort.rounds // 3)
    long = replace(effort, rounds=10 * short.rounds)
    base_s, long_s = _cost_s(_FEW_LINKS, short), _cost_s(_FEW_LINKS, long)
    wide_s = _cost_s(10 * _FEW_LINKS, short)
    yield Row(
        "scaling_samples",
        "Array Node, ten times the samples",
        10 * long_s / base_s,
        "× as long",
        at_most=11,
        ours=f"{microseconds(base_s)}, then {microseconds(long_s)}",
    )
    yield Row(
        "scaling_links",
        f"Array Node, {_FEW_LINKS} links, then {10 * _FEW_LINKS}",
        wide_s / base_s,
        "× as long",
        at_most=11,
        ours=f"{microseconds(base_s)}, then {microseconds(wide_s)}",
    )
    node_mb = _peak_memory_mb(True, short.rounds)
    yield Row(
        "memory",
        f"Array Node with {_MEMORY_TONES - 1} links, beside an empty flowgraph",
        node_mb - _peak_memory_mb(False, short.rounds),
        "MB more",
        at_most=20,
    )
    growth_mb = _peak_memory_mb(True, long.rounds) - node_mb
    yield Row("memory_growth", "The same, ten times the samples", growth_mb, "MB more", at_most=1)


if __name__ == "__main__":
    _print_peak_memory_mb(bool(int(sys.argv[1])), int(sys.argv[2]))
