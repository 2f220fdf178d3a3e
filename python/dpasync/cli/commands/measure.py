# SPDX-License-Identifier: GPL-3.0-or-later
"""Measure each node's phase, and the coherent gain, at the probe.

Where the array aims, by reciprocity or with nulls, it gives each target's power and
signal-to-interference ratio instead, and --out plots the field over the room.

It works on nodes that are running. A simulated array, or a virtual one that is not running, is
started and calibrated first. Exits 1 if a node does not answer, does not lock, or is not heard,
unless --partial is given.
"""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...status import describe_target
from ...units import TIME
from ..arguments import add_array, array_of, quantity
from ..beam import add_partial, add_seed, reporting_failures
from ..output import Report, progress, tabulate, warn

EXAMPLE = "dpasync measure examples/beam.yml --baselines --out results"
_BASELINES = ("leader", "no-learning", "sync-off")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_array(parser)
    parser.add_argument(
        "--seconds",
        metavar="S",
        type=quantity(TIME),
        default=2.0,
        help="for each method (default: 2)",
    )
    parser.add_argument(
        "--baselines",
        metavar="NAME",
        nargs="*",
        choices=_BASELINES,
        help=f"take turns with these, or with all of {', '.join(_BASELINES)}",
    )
    parser.add_argument("--out", metavar="DIR", type=Path, help="write a CSV file and plots")
    add_partial(parser)
    add_seed(parser)


@reporting_failures
def run(arguments: argparse.Namespace) -> Report:
    from ...beam.tasks import measure

    baselines = _BASELINES if arguments.baselines == [] else arguments.baselines or ()
    with progress(1.0, "measuring") as bar:
        data = measure(
            array_of(arguments),
            seconds=arguments.seconds,
            baselines=baselines,
            out=arguments.out,
            partial=arguments.partial,
            seed=arguments.seed,
            progress=lambda done: bar.update(done - bar.n),
            warn=warn,
        )
    if "targets" in data:
        return Report(data, _describe_targets(data))
    summaries = {"consensus": data, **data["baselines"]}
    by_method = [
        ("method", "phase error", "probe's noise", "coherent gain", "median", "95 % above")
    ]
    for method, each in summaries.items():
        angles = (f"{each[key]:.3g}°" for key in ("phase_error_deg", "noise_deg"))
        gains = (f"{100 * each[f'coherent_gain{end}']:.3f} %" for end in ("", "_median", "_p5"))
        by_method.append((method, *angles, *gains))  # type: ignore[arg-type]
    by_node = [("node", "phase error", "its own estimate", "offset", "delay", "level")]
    by_node += [
        (
            name,
            f"{each['phase_error_deg']:.3g}°",
            f"{each['estimated_error_deg']:.3g}°",
            f"{each['offset_deg']:+.2f}°",
            f"{1e9 * each['delay_s']:+.1f} ns",
            f"{each['gain_db']:.1f} dB",
        )
        for name, each in summaries["consensus"]["nodes"].items()
    ]
    parts = [tabulate(by_method), tabulate(by_node)]
    parts += (
        [] if data["payload_on_air"] else ["no payload was on air: these figures are the codes'"]
    )
    parts += [f"wrote {', '.join(data['files'])}"] if data["files"] else []
    return Report(data, "\n\n".join(parts))


def _describe_targets(data: Mapping[str, Any]) -> str:
    rows = [(name, describe_target(each)) for name, each in data["targets"].items()]
    parts = [tabulate([("target", "gets"), *rows])]
    if data["judged_by"] == "nodes":
        parts.append("these figures are the nodes' own, from how far the channels move")
    if not data["payload_on_air"]:
        parts.append("no payload was on air")
    return "\n\n".join(parts + [f"wrote {', '.join(data['files'])}"] * bool(data["files"]))
