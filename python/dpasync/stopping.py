# SPDX-License-Identifier: GPL-3.0-or-later
"""Signals that ask a long job to stop."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


@contextmanager
def stop_request() -> Iterator[Callable[[], bool]]:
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
