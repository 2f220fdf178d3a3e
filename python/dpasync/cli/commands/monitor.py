# SPDX-License-Identifier: GPL-3.0-or-later
"""Watch a running array: each node's state and error, and each link's signal and messages.

Run it on the host that network.console names. On a terminal, or with --jsonl, it goes on until
Ctrl-C or --seconds; otherwise it looks once. Exits 1 unless every node was locked at its last look.
"""

import argparse
import json
import math
import os
import signal
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from typing import Any, TextIO

from ...errors import InputError, naming
from ...units import TIME
from ..arguments import add_array, array_of, quantity
from ..output import STANDARD_OUTPUT, Report, json_ready

EXAMPLE = "dpasync monitor examples/virtual_usrps.yml --jsonl status.jsonl"
_EXIT_NOT_LOCKED = 1
_SHORTEST_INTERVAL_S, _LONGEST_INTERVAL_S = 0.1, 3600.0
# Long enough for Wi-Fi, and at first for a handshake too.
_PATIENCE_S, _FIRST_PATIENCE_S = 0.4, 1.5
_PIPE_COLUMNS = 100
_LINE_START = b'{"version": '

_Statuses = dict[str, dict[str, Any]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_array(parser)
    parser.add_argument(
        "--node", metavar="ID", action="append", help="show only this node; it may be repeated"
    )
    parser.add_argument(
        "--jsonl",
        metavar="FILE",
        help="add a line to this file for each node at each look; - is standard output",
    )
    parser.add_argument(
        "--interval",
        metavar="S",
        type=quantity(TIME),
        default=0.5,
        help="between looks (default: 0.5)",
    )
    parser.add_argument(
        "--seconds", metavar="S", type=quantity(TIME), help="how long to watch; 0 looks once"
    )


def run(arguments: argparse.Namespace) -> Report:
    from rich.console import Console
    from rich.live import Live

    from ...monitor.asking import Asker
    from ...monitor.reading import LossMeter, is_locked
    from ...monitor.table import draw

    _check(arguments)
    array = array_of(arguments)
    names = [array.node(name).name for name in arguments.node or ()]
    owns_output = not arguments.json and arguments.jsonl != "-"
    is_live = owns_output and sys.stdout.isatty()
    seconds = arguments.seconds
    if seconds is None:
        seconds = math.inf if is_live or arguments.jsonl else 0.0
    if signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:  # It too must restore the terminal.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    terminal = Console(width=None if is_live else _PIPE_COLUMNS)

    _check_lines(arguments.jsonl)
    with ExitStack() as stack:
        asker = stack.enter_context(closing(Asker(array, names)))
        stack.enter_context(
            naming(STANDARD_OUTPUT if arguments.jsonl in (None, "-") else arguments.jsonl)
        )
        lines = _open_lines(stack, arguments.jsonl)
        meter = LossMeter()
        live = Live(console=terminal, screen=True, auto_refresh=False)

        def show(statuses: _Statuses) -> None:
            for status in statuses.values():
                meter.add_loss(status)
            if lines:
                lines.write("".join(json.dumps(json_ready(s)) + "\n" for s in statuses.values()))
                lines.flush()
            if is_live and seconds:
                live.start()
                live.update(draw(statuses, terminal.height), refresh=True)

        stack.callback(live.stop)
        statuses = _watch(asker.ask, show, arguments.interval, seconds)

    with terminal.capture() as captured:
        terminal.print(draw(statuses))
    text = "\n".join(line.rstrip() for line in captured.get().splitlines())
    locked = all(map(is_locked, statuses.values()))
    data = {"locked": locked, "nodes": statuses}
    return Report(data, text if owns_output else "", 0 if locked else _EXIT_NOT_LOCKED)


def _check(arguments: argparse.Namespace) -> None:
    if not _SHORTEST_INTERVAL_S <= arguments.interval <= _LONGEST_INTERVAL_S:
        raise InputError(
            f"interval must be from {_SHORTEST_INTERVAL_S:g} to {_LONGEST_INTERVAL_S:g} s, "
            f"not {arguments.interval:g}"
        )
    if (arguments.seconds or 0.0) < 0:
        raise InputError(f"seconds must be 0 or more, not {arguments.seconds:g}")
    if arguments.json and arguments.jsonl == "-":
        raise InputError("--json and --jsonl - cannot share standard output")


def _check_lines(name: str | None) -> None:
    if name and name != "-" and os.path.isfile(name):
        with open(name, "rb") as earlier:
            if not _LINE_START.startswith(earlier.read(len(_LINE_START))):
                raise InputError(f"{name} holds something else; --jsonl adds only to its own files")


def _open_lines(stack: ExitStack, name: str | None) -> TextIO | None:
    if name is None or name == "-":
        return sys.stdout if name else None
    lines = stack.enter_context(open(name, "a", encoding="utf-8"))  # noqa: SIM115
    if os.path.isfile(name) and os.path.getsize(name):
        with open(name, "rb") as earlier:
            earlier.seek(-1, os.SEEK_END)
            lines.write("" if earlier.read() == b"\n" else "\n")  # after a line that was cut
    return lines


def _watch(
    ask: Callable[[float], _Statuses],
    show: Callable[[_Statuses], None],
    interval_s: float,
    seconds: float,
) -> _Statuses:
    """Returns the last look."""
    looked = time.monotonic()
    end = looked + seconds
    statuses = ask(_FIRST_PATIENCE_S)
    with suppress(KeyboardInterrupt, BrokenPipeError):  # A reader such as `head` has had enough.
        show(statuses)
        while time.monotonic() < end:
            time.sleep(max(min(looked + interval_s, end) - time.monotonic(), 0.0))
            looked = time.monotonic()
            statuses = ask(_PATIENCE_S)
            show(statuses)
    return statuses
