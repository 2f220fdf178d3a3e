# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs tasks side by side, each in a process of its own.

A pool would be cheaper by a few milliseconds a task. But a user's method could then carry state
from one run to the next, and one that crashed would take the others with it.
"""

import multiprocessing
import os
import signal
from collections.abc import Callable, Generator, Iterable
from itertools import islice
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

from ..stopping import stop_request

Task = TypeVar("Task")
_LOOK_FOR_SIGNALS_S = 0.1


def run_each(
    work: Callable[[Task], Any], tasks: Iterable[Task], jobs: int
) -> Generator[tuple[Task, Any, str], None, None]:
    """Yields each task as it ends, with its result or why it has none. Closing stops the rest."""
    # Forked, so that the user's script and its classes need not be importable.
    context, waiting = multiprocessing.get_context("fork"), iter(tasks)
    running: dict[Any, tuple[Task, Any]] = {}
    with stop_request() as is_cancelled:
        try:
            while True:
                for task in islice(waiting, jobs - len(running)):
                    reader, writer = context.Pipe(duplex=False)
                    process = context.Process(target=_serve, args=(work, task, writer))
                    process.start()
                    running[reader] = (task, process)
                    writer.close()
                if not running:
                    return
                for ready in wait(list(running), _LOOK_FOR_SIGNALS_S):
                    task, process = running.pop(ready)
                    yield task, *_collect(ready, process)
                if is_cancelled():
                    raise KeyboardInterrupt
        finally:
            for reader, (_, process) in running.items():
                process.kill()
                process.join()
                reader.close()


def _serve(work: Callable[[Task], Any], task: Task, writer: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent hears Ctrl-C too, and decides.
    try:
        writer.send((work(task), ""))
    except (ValueError, OSError) as error:
        writer.send((None, " ".join(str(error).splitlines())))


def _collect(reader: Any, process: Any) -> tuple[Any, str]:
    with reader:
        try:
            return reader.recv()
        except EOFError:
            pass
        finally:
            process.join()
    code = process.exitcode
    return None, f"its process ended: {signal.strsignal(-code) if code < 0 else f'exit {code}'}"


def exit_if_orphaned(parent: int) -> None:
    if os.getppid() != parent:
        os._exit(1)
