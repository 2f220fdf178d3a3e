# SPDX-License-Identifier: GPL-3.0-or-later
"""`dpasync run` on radios."""

import math
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..array_file import ArrayFile
from ..beam.live import run_beam_on_radios
from ..plan.room import unset_clocks
from ..radio.session import Session
from ..result import Result
from ..runner.options import RunOptions
from .simulating import DEFAULT_SECONDS

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def run_on_radios(array: ArrayFile, options: RunOptions) -> Result:
    """Without `seconds`, it runs until a signal, unless the whole array is virtual and here."""
    with _stop_request() as is_cancelled, Session(array, options) as session:
        for text in (*array.warnings, *unset_clocks(array)):
            options.warn(text)
        is_simulation = not options.node and session.observer
        session.start()
        seconds = options.seconds or (DEFAULT_SECONDS if is_simulation else math.inf)
        if array.settings["probe"] and not options.node:
            return run_beam_on_radios(array, options, session, seconds, is_cancelled)
        session.run_until(seconds, is_cancelled)
    return session.result()


@contextmanager
def _stop_request() -> Iterator[Callable[[], bool]]:
    """Turns Ctrl-C and its like into a flag, so that nothing is cut off half done."""
    received: list[int] = []
    is_main = threading.current_thread() is threading.main_thread()
    # One that is being ignored, as under nohup, stays so.
    numbers = [n for n in _STOP_SIGNALS if is_main and signal.getsignal(n) != signal.SIG_IGN]
    previous = {n: signal.signal(n, lambda number, _: received.append(number)) for n in numbers}
    try:
        yield lambda: bool(received)
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
