# SPDX-License-Identifier: GPL-3.0-or-later
"""Compare every method at one point of the paper's model.

Prints each method's error, iterations, bytes sent and CPU time. With --out, it also writes them
as comparison.csv and comparison.png.
"""

import argparse
import math
from dataclasses import asdict
from pathlib import Path

from ..output import Report, progress, tabulate, warn

EXAMPLE = "dpasync compare --nodes 20 --connectivity 0.5 --out figures"

_OPTIONS = ("nodes", "connectivity", "snr_db", "init", "iterations", "trials", "seed")
_COLUMNS = {
    "spread_deg": "spread (°)",
    "freq_spread_hz": "(Hz)",
    "estimate_error_deg": "estimates (°)",
    "iterations_to_converge": "settled",
    "iterations_to_match": "matched",
    "message_bytes": "bytes",
    "cpu_ns": "CPU (ns)",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--nodes", type=int, metavar="N", help="(default: 40)")
    add("--connectivity", type=float, metavar="C", help="share of pairs (default: 0.2)")
    add("--snr", type=float, dest="snr_db", metavar="DB", help="(default: 30)")
    add("--init", choices=("a", "b"), help="starting guess: a is poor, b has the true Q (default)")
    add("--iterations", type=int, metavar="K", help="in each trial (default: 400)")
    add("--trials", type=int, metavar="M", help="for each method (default: 1000)")
    add("--seed", type=int, metavar="N", help="fixes all but the CPU time (default: 1)")
    add("--threads", type=int, default=0, metavar="N", help="(default: every core)")
    for flag, kind in (("--clock-model", "clock model"), ("--mixing", "mixing rule")):
        add(flag, metavar="FILE", action="append", default=[], help=f"add rows for your {kind}")
    add("--out", type=Path, metavar="DIR", help="write the table and the figure there")


def run(arguments: argparse.Namespace) -> Report:
    from ...outputs import make_folder
    from ...study.comparison import compare

    given = {name: value for name in _OPTIONS if (value := getattr(arguments, name)) is not None}
    with progress(1.0, "comparing") as bar:
        comparison = compare(
            clock_models=arguments.clock_model,
            mixing_rules=arguments.mixing,
            threads=arguments.threads,
            progress=lambda share: bar.update(share - bar.n),
            **given,
        )
    files = []
    if arguments.out:
        make_folder(arguments.out)
        files = [str(path) for path in comparison.save(arguments.out)]
    lines = [["method", *_COLUMNS.values()]]
    for row in comparison.rows:
        if row.failure:
            warn(f"{row.method}: {row.failure}")
        lines.append([row.method, *(_shown(getattr(row, name)) for name in _COLUMNS)])
    data = {name: getattr(comparison.study, name) for name in _OPTIONS}
    data |= {"methods": [asdict(row) for row in comparison.rows], "files": files}
    return Report(data, "\n".join([tabulate(lines), *files]))


def _shown(value: float) -> str:
    if isinstance(value, int):
        return str(value)
    return "-" if math.isnan(value) else f"{value:.3g}"
