# SPDX-License-Identifier: GPL-3.0-or-later
"""Write a commented array file to start from.

Its nodes are simulated, unless each is given a --radio. Radios get half duplex, with one antenna
each on TX/RX.
"""

import argparse
import shlex
from pathlib import Path

from ...errors import InputError, whole_or_absent
from ...units import FREQUENCY, SAMPLE_RATE
from ..arguments import quantity
from ..output import Report

EXAMPLE = "dpasync init lab.yml --nodes 6 --carrier 915MHz"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", nargs="?", help="a new file (default: print it)")
    parser.add_argument(
        "--nodes", metavar="N", type=int, help="default: 4, or one for each --radio"
    )
    parser.add_argument(
        "--radio",
        metavar="ARGS",
        action="append",
        default=[],
        help="a node's USRP, as in type=b200,serial=31A2B3C; repeat it for each node",
    )
    parser.add_argument(
        "--duplex",
        choices=("half", "full"),
        help="default: half with --radio; full suits a cabled bench, and receives on RX2",
    )
    parser.add_argument(
        "--carrier", metavar="HZ", type=quantity(FREQUENCY), default=1e9, help="default: 1 GHz"
    )
    parser.add_argument(
        "--rate", metavar="HZ", type=quantity(SAMPLE_RATE), help="default: enough for the pilots"
    )


def run(arguments: argparse.Namespace) -> Report:
    from ...array_file.template import write_template

    radios = arguments.radio
    count = (len(radios) or 4) if arguments.nodes is None else arguments.nodes
    if radios and count != len(radios):
        raise InputError(f"{count} nodes need {count} of --radio, not {len(radios)}")
    duplex = arguments.duplex or ("half" if radios else "full")
    text = write_template(count, arguments.carrier, arguments.rate, radios, duplex)
    data = {"file": arguments.file, "text": text}
    if arguments.file in (None, "-"):
        return Report(data, text.rstrip("\n"))
    if arguments.file.isdigit():
        raise InputError(f"'{arguments.file}' would be the file's name; did you mean --nodes?")
    path = Path(arguments.file)
    try:
        with whole_or_absent(path), path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{arguments.file} exists; choose another name, or remove it") from None
    return Report(data, f"wrote {arguments.file}; next: dpasync plan {shlex.quote(arguments.file)}")
