# SPDX-License-Identifier: GPL-3.0-or-later
"""Hands a run to the simulator or to the radios."""

from pathlib import Path

from ..array_file import ArrayFile, load_array
from ..array_file.load import ArraySource
from ..array_file.model import DEFAULT_SEED
from ..array_file.overrides import Overrides
from ..errors import InputError
from ..result import Result
from .options import PathLike, Progress, RunOptions, Warn, log_warning
from .simulating import simulate

_MAX_SECONDS = 1e9


def run(
    array: ArraySource,
    *,
    node: str | None = None,
    seconds: float | None = None,
    seed: int = DEFAULT_SEED,
    record: PathLike | None = None,
    out: PathLike | None = None,
    capture: PathLike | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    warn: Warn = log_warning,
    overrides: Overrides | None = None,
    trace_interval: float | None = None,
) -> Result:
    """As `dpasync run`. Bad input raises InputError; a failure to lock is in the result.

    `array` and `overrides` are as for `load_array`. A simulated run's `trace` has a row every
    `trace_interval` seconds or, without that, up to 1,900 that are closest at the start.
    `progress` is called now and then with the fraction done, and `warn` with one line of text.
    """
    array = load_array(array, overrides=overrides)
    check_seconds(array, seconds)
    check_seconds(array, trace_interval, "trace_interval")
    options = RunOptions(
        node=None if node is None else array.node(node),
        seconds=seconds,
        seed=seed,
        record=None if record is None else Path(record),
        out=None if out is None else Path(out),
        overwrite=overwrite,
        progress=progress or (lambda fraction: None),
        warn=warn,
        capture=None if capture is None else Path(capture),
    )
    if options.capture and not (array.targets or array.settings["receive"]):
        raise InputError(
            f"{array.source}: has no probe and no targets, and does not receive, "
            "so nothing to capture"
        )
    if options.node and not options.node.settings["radio"]:
        raise InputError(
            f"{array.source}: only a node with a radio can run alone; leave out --node"
        )
    if not any(each.settings["radio"] for each in array.nodes):
        return simulate(array, options, trace_interval)
    array.refuse_own_methods()
    if trace_interval:
        raise InputError(f"{array.source}: a run on radios has no trace; `out` has its corrections")
    from .on_radios import run_on_radios  # UHD is slow to load.

    return run_on_radios(array, options)


def check_seconds(array: ArrayFile, seconds: float | None, name: str = "seconds") -> None:
    if seconds is not None and not array.interval_s <= seconds <= _MAX_SECONDS:
        raise InputError(
            f"{name} must be from {array.interval_s:g} (one round) to {_MAX_SECONDS:g}, "
            f"not {seconds:g}"
        )
