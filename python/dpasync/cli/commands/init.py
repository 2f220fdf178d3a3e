# SPDX-License-Identifier: GPL-3.0-or-later
"""Write a commented array file to start from."""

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
    parser.add_argument("--nodes", metavar="N", type=int, default=4, help="default: 4")
    parser.add_argument(
        "--carrier", metavar="HZ", type=quantity(FREQUENCY), default=1e9, help="default: 1 GHz"
    )
    parser.add_argument(
        "--rate", metavar="HZ", type=quantity(SAMPLE_RATE), help="default: enough for the pilots"
    )


def run(arguments: argparse.Namespace) -> Report:
    from ...array_file.template import write_template

    text = write_template(arguments.nodes, arguments.carrier, arguments.rate)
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
