# SPDX-License-Identifier: GPL-3.0-or-later
"""Reproduce the paper's figures, as PNG and CSV.

Writes its six figures, and four more: its residual-error formula beside the exact value, plain
averaging beside push-sum, and two of the filter that needs no starting guess.
"""

import argparse
from pathlib import Path

from ..output import Report, progress

EXAMPLE = "dpasync paper --out figures"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, default=Path("paper"), metavar="DIR", help="(default: paper)")
    add("--trials", type=int, default=1000, metavar="M", help="for each point (default: 1000)")
    add("--seed", type=int, default=1, metavar="N", help="fixes the result (default: 1)")
    add("--threads", type=int, default=0, metavar="N", help="(default: every core)")


def run(arguments: argparse.Namespace) -> Report:
    from ...study.paper import figures

    files: list[str] = []
    with progress(1.0, "paper") as bar:
        for figure in figures(
            arguments.trials,
            arguments.seed,
            threads=arguments.threads,
            progress=lambda share: bar.update(share - bar.n),
        ):
            arguments.out.mkdir(parents=True, exist_ok=True)
            files += map(str, figure.save(arguments.out))
    data = {"trials": arguments.trials, "seed": arguments.seed, "files": files}
    return Report(data, "\n".join(files))
