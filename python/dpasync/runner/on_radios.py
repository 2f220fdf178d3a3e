# SPDX-License-Identifier: GPL-3.0-or-later
"""`dpasync run` on radios."""

import math

from ..array_file import ArrayFile
from ..beam.live import play_once_locked, run_beam_on_radios
from ..plan.room import unset_clocks
from ..radio.session import Session
from ..result import Result
from ..runner.options import RunOptions
from ..stopping import stop_request
from .simulating import default_seconds


def run_on_radios(array: ArrayFile, options: RunOptions) -> Result:
    """Without `seconds`, it runs until a signal, unless the whole array is virtual and here."""
    with stop_request() as is_cancelled, Session(array, options) as session:
        for text in (*array.warnings, *unset_clocks(array)):
            options.warn(text)
        is_simulation = not options.node and session.observer
        session.start()
        seconds = options.seconds or (default_seconds(array) if is_simulation else math.inf)
        if array.settings["probe"] and array.settings["payload"] != "none" and not options.node:
            return run_beam_on_radios(array, options, session, seconds, is_cancelled)
        if array.payload.plays_once and options.node:
            options.warn("the payload does not repeat, so it waits for `dpasync send`")
        elif array.payload.plays_once:
            play_once_locked(array, session, seconds, is_cancelled)
        session.run_until(seconds, is_cancelled)
    return session.result()
