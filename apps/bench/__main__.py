# SPDX-License-Identifier: GPL-3.0-or-later
"""Measures gr-dpasync beside its peers. Each section gives its method."""

import argparse
import json
import os
import sys
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import NoReturn

os.environ.setdefault("GR_CONF_LOG_LOG_FILE", "stderr")
os.environ.setdefault("GR_CONF_LOG_LOG_LEVEL", "critical")
os.environ.setdefault("UHD_LOG_CONSOLE_LEVEL", "error")
# Idle BLAS threads spin, and would be counted.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import report
import sections
from timing import Effort

# The table's order. Any other module in sections/ follows these.
_FIRST = ["estimator", "corrector", "node", "delay", "commands", "study", "scaling"]
_SECTIONS = list(dict.fromkeys(_FIRST + [each.name for each in iter_modules(sections.__path__)]))


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"bench: {message}\n")


def _parse() -> argparse.Namespace:
    parser = _Parser(
        prog="./dev bench",
        description=__doc__,
        epilog="example: ./dev bench estimator corrector --out build/speed.json",
    )
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(_SECTIONS))
    parser.add_argument("--json", action="store_true", help="print JSON in place of the table")
    parser.add_argument("--out", type=Path, metavar="FILE", help="also write the JSON here")
    parser.add_argument("--quick", action="store_true", help="too briefly for the times to count")
    arguments = parser.parse_args()
    for name in arguments.sections:
        if name not in _SECTIONS:
            parser.error(f"no section {name!r}; there are {', '.join(_SECTIONS)}")
    if arguments.out and (arguments.out.is_dir() or not arguments.out.parent.is_dir()):
        parser.error(f"cannot write a file at {arguments.out}")
    return arguments


def main() -> None:
    arguments = _parse()
    effort = Effort(2500, 1, True) if arguments.quick else Effort(30_000, 5, False)
    machine, rows = report.machine(), []
    for name in dict.fromkeys(arguments.sections or _SECTIONS):
        print(f"bench: {name}", file=sys.stderr)
        rows += import_module(f"sections.{name}").measure(effort)
    results = {"version": 1, "machine": machine, "rows": [row.as_dict() for row in rows]}
    text = json.dumps(results, indent=2)
    if arguments.json:
        print(text)
    else:
        print(
            "{cpu} ({vectors}), {cores} cores, GNU Radio {gnuradio}, "
            "load average {load_average:.1f} at the start.\n".format(**machine)
        )
        print(report.table(rows))
    if arguments.out:
        arguments.out.write_text(text + "\n")


main()
