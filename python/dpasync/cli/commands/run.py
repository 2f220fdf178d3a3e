# SPDX-License-Identifier: GPL-3.0-or-later
"""Run an array, or one node of it.

Nodes with no radio are simulated, and scored by the simulator's truth from lock to the end.
Nodes on real radios, and a single node, run until Ctrl-C unless --seconds is given.
Exits 1 if the array does not lock.
"""

import argparse
from functools import partial

from ...units import TIME
from ..arguments import add_array, array_of, quantity
from ..output import Report, warn

EXAMPLE = "dpasync run examples/four_nodes.yml --seconds 1 --record iq --out results"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_array(parser)
    parser.add_argument("--node", metavar="ID", help="run only this node, on its radio")
    parser.add_argument(
        "--seconds", metavar="S", type=quantity(TIME), help="how long (simulated: 2.2 by default)"
    )
    parser.add_argument(
        "--seed", metavar="N", type=int, default=1, help="of the simulation (default: 1)"
    )
    parser.add_argument("--record", metavar="DIR", help="write what each node receives, as SigMF")
    parser.add_argument(
        "--out",
        metavar="DIR",
        help="write a plot and, with --record, each node's corrections; on radios, the corrections",
    )
    parser.add_argument(
        "--capture",
        metavar="DIR",
        help="write what each simulated or virtual target receives and, with receive: true, "
        "what the array does",
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="let --record and --capture replace recordings"
    )


def run(arguments: argparse.Namespace) -> Report:
    from ... import runner
    from ..results import report_on

    array = array_of(arguments)
    names = ("node", "seconds", "seed", "record", "out", "capture", "overwrite")
    options = {name: getattr(arguments, name) for name in names}
    return report_on(array, "running", partial(runner.run, array, warn=warn, **options))
