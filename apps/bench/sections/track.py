# SPDX-License-Identifier: GPL-3.0-or-later
"""`dpasync track` on a file of 16 tones, beside a File Source and the stock chain.

Ours is the whole command on a `cf32` file of the section `estimator`'s pilots, without Python's
start. It is the best of two runs, and needs 2.4 GB in TMPDIR. The peer's chains are told each
frequency, and measure no noise. Both sides read the file.
"""

import contextlib
import io
import json
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import stock
from gnuradio import blocks, gr
from gnuradio.dpasync import cli
from report import Row, microseconds
from scene import ROUNDS, Scene, scene_of
from timing import LARGE_BUFFER, RATE_HZ, WINDOW, Effort, Graph, one_core

_TONES = 16
_TARGET = 3.0
_LOOPS = (25, 150)  # of the scene: the longer file takes 2.4 GB
_MOST_REPEATS = 2
_MOST_ERROR_HZ = 1e-3


def _ours(scene: Scene, path: Path) -> tuple[float, float]:
    """The whole command's CPU seconds, but for Python's start, and its worst error in Hz."""
    pilots_hz = [node.pilot_hz for node in scene.array.nodes]
    arguments = ["track", str(path), "--rate", f"{RATE_HZ}", "--center", "1G", "--json"]
    before_s = time.process_time()
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        cli.main([*arguments, *(f"--tone={pilot_hz}" for pilot_hz in pilots_hz)])
    cpu_s = time.process_time() - before_s
    found_hz = np.array(
        [tone["freq_hz"] for tone in json.loads(printed.getvalue())["tones"]], float
    )
    return cpu_s, float(np.abs(found_hz - pilots_hz - scene.offsets_hz).max())


def _stock(path: Path) -> float:
    graph = Graph(LARGE_BUFFER)
    source = blocks.file_source(gr.sizeof_gr_complex, str(path))
    for chain in stock.trackers(_TONES):
        graph.discard(source, *chain)
    return graph.run()


def _costs(scene: Scene, loops: int, repeats: int) -> tuple[float, float, float]:
    """Our CPU seconds, our error and the peer's seconds, for so many loops of the scene."""
    with tempfile.NamedTemporaryFile(suffix=".cf32") as file, one_core():
        for _ in range(loops):
            file.write(scene.samples.tobytes())
        file.flush()
        runs = [(*_ours(scene, Path(file.name)), _stock(Path(file.name))) for _ in range(repeats)]
    ours_s, error_hz, stock_s = np.min(runs, axis=0)
    return ours_s, error_hz, stock_s


def measure(effort: Effort) -> Iterator[Row]:
    scene, repeats = scene_of(_TONES), min(effort.repeats, _MOST_REPEATS)
    short, long = (1, 2) if effort.is_quick else _LOOPS
    short_s, _, stock_short_s = _costs(scene, short, repeats)
    long_s, error_hz, stock_long_s = _costs(scene, long, repeats)
    seconds = ROUNDS * WINDOW / RATE_HZ
    whole = f"`track`, {_TONES} tones in a file of {long * seconds:g} s, large buffers"
    further = f"The same, less its cost for a file of {short * seconds:g} s"
    for key, work, ours_s, stock_s, loops, target in (
        ("track", whole, long_s, stock_long_s, long, _TARGET),
        (
            "track_further",
            further,
            long_s - short_s,
            stock_long_s - stock_short_s,
            long - short,
            None,
        ),
    ):
        yield Row(
            key,
            work,
            stock_s / ours_s,
            "× as fast",
            at_least=target,
            ours=microseconds(ours_s / (loops * ROUNDS)),
            peer=microseconds(stock_s / (loops * ROUNDS)),
            accuracy=f"worst tone {error_hz:.1g} Hz off",
            is_accurate=error_hz <= _MOST_ERROR_HZ,
        )
