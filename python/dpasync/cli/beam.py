# SPDX-License-Identifier: GPL-3.0-or-later
"""What `calibrate`, `steer` and `measure` share."""

import argparse
import signal
import sys
from collections.abc import Callable
from functools import wraps

from .output import Report

EXIT_FAILED = 1
Handler = Callable[[argparse.Namespace], Report]


def add_seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seed", metavar="N", type=int, default=1, help="of an array started here (default: 1)"
    )


def reporting_failures(handler: Handler) -> Handler:
    """Turns a BeamError into exit 1, and SIGTERM into Ctrl-C so that the nodes are put back."""

    @wraps(handler)
    def run(arguments: argparse.Namespace) -> Report:
        from ..beam.rig import BeamError

        signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            return handler(arguments)
        except BeamError as error:
            print(f"dpasync {arguments.command}: {error}", file=sys.stderr)
            return Report({"failure": str(error), "failed_nodes": error.nodes}, "", EXIT_FAILED)

    return run
