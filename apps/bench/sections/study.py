# SPDX-License-Identifier: GPL-3.0-or-later
"""`study` beside its NumPy version; its second core; and its growth in time and memory.

It runs `em-kf-psfpc` at connectivity 0.2. The peer, study_peer.py, batches its trials and mixes
with sparse matrices.
"""

import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import study_peer
from gnuradio.dpasync.study import Study
from report import Row, figure
from timing import Effort

_AGREEMENT = 0.05  # the two draw different random numbers


def _best_seconds(
    clock: Callable[[], float], effort: Effort, *jobs: Callable[[], Any]
) -> list[float]:
    """The jobs are taken in turns, so that a busy spell hits all alike."""
    best = [float("inf")] * len(jobs)
    for index, job in effort.repeats * list(enumerate(jobs)):
        start = clock()
        job()
        best[index] = min(best[index], clock() - start)
    return best


def _peak_memory_mb(study: Study) -> float:
    script = (
        f"from gnuradio.dpasync.study import Study; {study!r}.run();"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    return int(subprocess.check_output([sys.executable, "-c", script])) / 1024


def _milliseconds(seconds: float) -> str:
    return f"{figure(seconds * 1e3)} ms"


def _on(threads: int, study: Study) -> Callable[[], Any]:
    return lambda: study.run(threads=threads)


def _beside_numpy(study: Study, effort: Effort) -> Row:
    ours_s, numpy_s = _best_seconds(
        time.process_time, effort, _on(1, study), lambda: study_peer.spread_deg(study)
    )
    ours_deg, numpy_deg = study.run().spread_deg[-1], study_peer.spread_deg(study)[0][-1]
    return Row(
        "study",
        f"`study`, 100 nodes, {study.trials} trials, one thread",
        numpy_s / ours_s,
        "× as fast",
        at_least=10,
        ours=_milliseconds(ours_s),
        peer=_milliseconds(numpy_s),
        accuracy=f"spread {ours_deg:.3g}°; peer {numpy_deg:.3g}°",
        is_accurate=effort.is_quick or abs(ours_deg / numpy_deg - 1) < _AGREEMENT,
    )


def _second_core(study: Study, effort: Effort) -> Row:
    one_s, two_s = _best_seconds(time.perf_counter, effort, _on(1, study), _on(2, study))
    is_same = list(study.run(threads=1).spread_deg) == list(study.run(threads=2).spread_deg)
    return Row(
        "study_cores",
        "`study`, one thread, then two, by the wall clock",
        one_s / two_s,
        "× as fast",
        at_least=1.8,
        ours=f"{_milliseconds(one_s)}, then {_milliseconds(two_s)}",
        accuracy="the same results" if is_same else "results differ",
        is_accurate=is_same,
    )


def _growth(what: str, small: Study, large: Study, effort: Effort) -> Row:
    small_s, large_s = _best_seconds(time.process_time, effort, _on(1, small), _on(1, large))
    return Row(
        f"study_{what}",
        f"`study`, ten times the {what}",
        large_s / small_s,
        "× as long",
        at_most=11,
        ours=f"{_milliseconds(small_s)}, then {_milliseconds(large_s)}",
    )


def measure(effort: Effort) -> Iterator[Row]:
    study = Study("em-kf-psfpc", 100, 0.2, trials=10 if effort.is_quick else 400)
    many = replace(study, trials=10 * study.trials)
    yield _beside_numpy(study, effort)
    yield _second_core(many, effort)
    yield _growth("trials", study, many, effort)
    small, large = (replace(study, nodes=n, connectivity=20 / (n - 1)) for n in (100, 1000))
    yield _growth("links", small, large, effort)
    growth_mb = _peak_memory_mb(many) - _peak_memory_mb(study)
    yield Row("study_memory", "`study`, ten times the trials", growth_mb, "MB more", at_most=1)
