# SPDX-License-Identifier: GPL-3.0-or-later
"""Have running nodes send a recording, once.

It is fed to them over the network, so only this host needs it. SigMF annotations mark its packets.
Without FILE, the nodes start the array file's own payload, if that does not repeat.
Exits 1 if a node does not answer or does not lock, unless --partial is given.
"""

import argparse

from ..arguments import add_array, array_of
from ..beam import add_partial, reporting_failures
from ..output import Report, warn

EXAMPLE = "dpasync send lab.yml frames.sigmf-meta"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_array(parser)
    parser.add_argument("file", metavar="FILE", nargs="?", help="any recording that track reads")
    add_partial(parser)


@reporting_failures
def run(arguments: argparse.Namespace) -> Report:
    from ...beam.sending import send

    data = send(array_of(arguments), arguments.file, partial=arguments.partial, warn=warn)
    what = f"{data['packets']} packets" if data["packets"] else "the stream"
    return Report(data, f"the nodes were given {what}; dpasync monitor shows what each has sent")
