# SPDX-License-Identifier: GPL-3.0-or-later
"""Measure each node's phase, and the coherent gain, at the probe.

It works on nodes that are running. A simulated array, or a virtual one that is not running, is
started and calibrated first. Exits 1 if a node does not answer, does not lock, or is not heard.
"""

import argparse
from pathlib import Path

from ...errors import InputError
from ...units import TIME
from ..arguments import add_array, array_of, quantity
from ..beam import add_seed, reporting_failures
from ..output import Report, progress, tabulate, warn

EXAMPLE = "dpasync measure examples/beam.yml --baselines --out results"
_BASELINES = ("leader", "no-learning", "sync-off")
_LONGEST_S = 3600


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
    add_seed(parser)


@reporting_failures
def run(arguments: argparse.Namespace) -> Report:
    from ...beam.calibrating import Keeper
    from ...beam.measuring import measure
    from ...beam.opening import open_rig
    from ...outputs import make_folder

    array = array_of(arguments)
    if not 0 < arguments.seconds <= _LONGEST_S:
        raise InputError(f"seconds must be above 0 and at most {_LONGEST_S}")
    baselines = _BASELINES if arguments.baselines == [] else arguments.baselines or ()
    methods = ["consensus", *dict.fromkeys(baselines)]
    if arguments.out:
        make_folder(arguments.out)
    with open_rig(array, arguments.seed, warn) as rig, progress(1.0, "measuring") as bar:
        rig.await_lock()
        keeper = Keeper(rig, warn)
        keeper.start(must_succeed=True)
        verdicts = measure(
            rig, arguments.seconds, methods, keeper.follow, lambda done: bar.update(done - bar.n)
        )
        calibrated = keeper.summary()["calibrated"]
    files = []
    if arguments.out:
        from ...beam.report import write_report  # Matplotlib takes a second to load.

        files = write_report(array, verdicts, arguments.out)

    names = [node.name for node in array.nodes]
    summaries = {method: verdict.summary(names) for method, verdict in verdicts.items()}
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
    parts += [f"wrote {', '.join(map(str, files))}"] if files else []
    data = {
        **summaries.pop("consensus"),
        "calibrated": calibrated,
        "baselines": summaries,
        "files": list(map(str, files)),
    }
    return Report(data, "\n\n".join(parts))
