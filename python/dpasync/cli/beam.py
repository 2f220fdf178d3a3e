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


def add_partial(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--partial", action="store_true", help="go on without nodes that fail, and name them"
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
            can_go_on = error.nodes and not getattr(arguments, "partial", True)
            hint = "; --partial goes on with the rest" if can_go_on else ""
            print(f"dpasync {arguments.command}: {error}{hint}", file=sys.stderr)
            return Report({"failure": str(error), "failed_nodes": error.nodes}, "", EXIT_FAILED)

    return run
