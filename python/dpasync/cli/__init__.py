# SPDX-License-Identifier: GPL-3.0-or-later
"""The dpasync command line.

Each module in `commands` is one command, named after it. Its docstring is its help, and it has
`EXAMPLE`, `add_arguments(parser)` and `run(arguments) -> Report`. A command imports what is slow
to load inside `run`, since every command is imported to build the help.
"""

import argparse
import importlib
import io
import os
import pkgutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NoReturn

from .._version import __version__
from ..errors import file_and_cause, naming
from . import commands
from .output import STANDARD_OUTPUT, print_report

EXIT_BAD_INPUT = 2
EXIT_INTERRUPTED = 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(EXIT_BAD_INPUT, f"{self.prog}: {message}\n")


def _build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="dpasync", description="Make separate radios transmit as one array.")
    parser.add_argument("--version", action="version", version=f"dpasync {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for entry in pkgutil.iter_modules(commands.__path__):
        module = importlib.import_module(f"{commands.__name__}.{entry.name}")
        description = module.__doc__ or ""
        subparser = subparsers.add_parser(
            entry.name,
            help=description.partition("\n")[0],
            description=description,
            epilog=f"example:\n  {module.EXAMPLE}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        module.add_arguments(subparser)
        subparser.add_argument("--json", action="store_true", help="print one JSON object")
        subparser.set_defaults(handler=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):  # Not every locale has λ, or a node's name.
        sys.stdout.reconfigure(errors="backslashreplace")
    name = "dpasync"
    try:
        with _standard_output():
            arguments = _build_parser().parse_args(argv)
            name = f"dpasync {arguments.command}"
            report = arguments.handler(arguments)
            with suppress(BrokenPipeError), naming(STANDARD_OUTPUT):
                print_report(report, as_json=arguments.json)
    except KeyboardInterrupt:
        return EXIT_INTERRUPTED
    except OSError as error:
        return _refuse(name, file_and_cause(error))
    except ValueError as error:  # InputError, or a setting that the C library refused
        return _refuse(name, str(error))
    return report.exit_code


@contextmanager
def _standard_output() -> Iterator[None]:
    """Flushes it while a failure can still be put in one line, and not as Python exits."""
    try:
        yield
    finally:
        try:
            with naming(STANDARD_OUTPUT):
                print(end="", flush=True)
        except OSError as error:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            if not isinstance(error, BrokenPipeError):  # A reader such as `head` has had enough.
                raise


def _refuse(name: str, cause: str) -> int:
    print(f"{name}: {' '.join(cause.splitlines())}", file=sys.stderr)
    return EXIT_BAD_INPUT
