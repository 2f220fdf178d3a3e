# SPDX-License-Identifier: GPL-3.0-or-later
"""Simulate an array over values of its keys, and over seeds.

Runs every combination on all cores. Writes sweep.csv, with a row for each run, and sweep.png.
Finished runs are kept in the folder, so the same command goes on after an interruption.
Exits 1 if a run fails. One that does not lock is a result, and no failure.
"""

import argparse
import math
import re
from itertools import pairwise
from typing import Any

from ...errors import InputError
from ...units import TIME
from ..arguments import add_array, assignment, overrides_of, quantity
from ..output import Report, progress, tabulate, warn

EXAMPLE = "dpasync sweep lab.yml --vary lead=1ms,3ms,10ms --vary simulation.snr=0,30 --out swept"
_EXIT_FAILED = 1
_PIECE = re.compile(r"""(?<![^\s,\[{:])(?:"[^"]*"|'[^']*')|.""", re.DOTALL)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_array(parser)
    add = parser.add_argument
    add(
        "--vary",
        metavar="KEY=A,B",
        type=assignment,
        action="append",
        default=[],
        help="a key as for --set, and its values; the first key is the plot's x axis",
    )
    add("--seeds", metavar="N", type=_seeds, default=5, help="a count, or FIRST-LAST (default: 5)")
    add("--seconds", metavar="S", type=quantity(TIME), default=2.2, help="each (default: 2.2)")
    add("--out", metavar="DIR", required=True, help="the folder for the results")
    add("--jobs", metavar="N", type=int, default=0, help="runs at once (default: every core)")


def run(arguments: argparse.Namespace) -> Report:
    from ...array_file.overrides import Typed
    from ...sweeps import sweep

    vary: dict[str, list[Typed]] = {}
    for key, text in arguments.vary:
        if key in vary:
            raise InputError(f"{key}: is varied twice; give all its values in one --vary")
        vary[key] = list(map(Typed, _split(key, text)))
    with progress(1.0, "sweeping") as bar:
        result = sweep(
            arguments.array,
            vary,
            overrides=overrides_of(arguments),
            progress=lambda share: bar.update(share - bar.n),
            warn=warn,
            **{name: getattr(arguments, name) for name in ("seeds", "seconds", "out", "jobs")},
        )
    files = list(map(str, result.files))
    noted = sum(bool(each.scores.get("warnings")) for each in result.runs)
    if noted:
        warn(f"{noted} runs gave warnings, which are in {files[0]}")
    resumed = f", {result.resumed} of them from before" if result.resumed else ""
    return Report(
        {"runs": result.rows, "resumed": result.resumed, "files": files},
        f"{_summary(result)}\n{len(result.runs)} runs{resumed}; wrote {files[0]} and {files[1]}",
        _EXIT_FAILED if any(each.failure for each in result.runs) else 0,
    )


def _seeds(text: str) -> int | range:
    match = re.fullmatch(r"\s*([0-9]{1,20})\s*(?:-\s*([0-9]{1,20})\s*)?", text)
    if not match:
        raise argparse.ArgumentTypeError(f"{text!r} is not a count like 5, or a range like 11-20")
    return range(int(match[1]), int(match[2]) + 1) if match[2] else int(match[1])


def _split(key: str, text: str) -> list[str]:
    """At each comma outside brackets, braces and quotes."""
    values, depth = [""], 0
    for piece in _PIECE.findall(text):
        depth += (piece in ("[", "{")) - (piece in ("]", "}"))
        if piece == "," and depth == 0:
            values.append("")
        else:
            values[-1] += piece
    if any(value[:1].isspace() for value in values[1:]):
        for whole, fraction in pairwise(values):
            if re.fullmatch(r"\s*[+-]?[0-9]+", whole) and fraction[:1].isdecimal():
                raise InputError(
                    f"{key}: the comma in '{whole.strip()},{fraction}' splits it in two; "
                    "write decimals with a point"
                )
    return values


def _summary(result: Any) -> str:
    from ...sweeps.table import spread_of

    heads = ["locked", "error (°)", "worst", "floor", "gain (%)", "worst", "most muted (%)"]
    lines = [[*(axis.key for axis in result.axes), *heads]]
    for point, runs in result.by_point():
        error, gain = spread_of(runs, "phase_error_deg"), spread_of(runs, "coherent_gain")
        figures = [
            *((value, ".3g") for value in (*error[1:], spread_of(runs, "floor_deg")[1])),
            *((100 * value, ".3f") for value in (gain[1], gain[0])),
            (100 * spread_of(runs, "muted_fraction")[2], ".3g"),
        ]
        lines.append(
            [
                *(axis.labels[n] for axis, n in zip(result.axes, point.places, strict=True)),
                f"{sum(each.number('locked') == 1 for each in runs)} of {len(runs)}",
                *("-" if math.isnan(value) else format(value, form) for value, form in figures),
            ]
        )
    return tabulate(lines)
