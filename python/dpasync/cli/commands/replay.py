# SPDX-License-Identifier: GPL-3.0-or-later
"""Run an array on recordings of what its nodes received.

Reads DIR/NODE.sigmf-meta for each node, and writes its corrections to OUT/NODE.csv, a row for
each round. With receive: true, it also writes what the array received to OUT/combined.sigmf-meta.
Exits 1 if the array does not lock.
"""

import argparse
from functools import partial

from ..arguments import add_array, array_of
from ..output import Report, warn

EXAMPLE = "dpasync replay examples/four_nodes.yml iq --out replayed"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_array(parser)
    parser.add_argument("recordings", metavar="DIR", help="the folder of recordings")
    parser.add_argument("--out", metavar="OUT", required=True, help="the folder for the CSV files")


def run(arguments: argparse.Namespace) -> Report:
    from ...runner import replay
    from ..results import report_on

    array = array_of(arguments)
    work = partial(replay, array, arguments.recordings, out=arguments.out, warn=warn)
    return report_on(array, "replaying", work)
