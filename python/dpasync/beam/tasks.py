# SPDX-License-Identifier: GPL-3.0-or-later
"""`calibrate`, `measure` and `steer`. Each returns what its command prints with `--json`.

Bad input raises InputError, and a node that fails raises BeamError. With `partial` they go on
without such nodes, and give the cause for each under `missing`.
"""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from .._beam import Verb
from ..array_file import load_array
from ..array_file.beam import Target, Weight
from ..array_file.load import ArraySource
from ..array_file.model import DEFAULT_SEED
from ..array_file.weights import steering_fields
from ..errors import InputError
from ..outputs import make_folder
from ..run_options import Progress, Warn, log_warning
from . import measuring
from .attached import AttachedRig
from .calibrating import Calibrator, Keeper
from .calibration import Calibration, check_destination
from .console import STEERING_CONSOLE
from .opening import open_rig
from .playing import play
from .rig import NOTICE_S, BeamError, Members, Rig
from .steering import refuse_steering, timing
from .surveying import survey

_SIMULATED_FOLLOW_S = 2.0
# Asking a node that is gone costs a wait, so it is asked only now and then.
_RECALL_S = 10.0
_LONGEST_MEASURE_S = 3600


def name_missing(members: Members, warn: Warn) -> dict[str, Any]:
    for cause in members.missing.values():
        warn(f"left out: {cause}")
    return {"missing": members.missing} if members.is_partial else {}


def calibrate(
    array: ArraySource,
    *,
    out: str | os.PathLike[str] | None = None,
    follow: bool = False,
    seconds: float | None = None,
    partial: bool = False,
    seed: int = DEFAULT_SEED,
    progress: Progress = lambda count: None,
    warn: Warn = log_warning,
) -> dict[str, Any]:
    """Puts the beam on the probe. `follow` repeats that for `seconds`, or until Ctrl-C."""
    array, path = load_array(array), None if out is None else Path(out)
    if seconds is not None and seconds <= 0:
        raise InputError("seconds must be above 0")
    if path:
        check_destination(path)
    calibrator, counts = Calibrator(array), {"calibrations": 0, "failures": 0}
    with open_rig(array, seed, warn, partial) as rig:
        rig.await_lock()
        seconds = seconds or (_SIMULATED_FOLLOW_S if rig.is_started_here else math.inf)
        for calibration in _calibrations(rig, calibrator, seconds if follow else 0.0, warn):
            counts["calibrations" if calibration else "failures"] += 1
            if calibration and path:
                calibration.save(path)
            progress(counts["calibrations"])
    assert calibrator.latest
    return {
        "nodes": calibrator.latest.as_dict()["nodes"],
        **({"targets": calibrator.latest.as_dict()["targets"]} if array.aims[1:] else {}),
        "file": path and str(path),
        **(counts if follow else {}),
        **name_missing(rig, warn),
    }


def _calibrations(
    rig: Rig, calibrator: Calibrator, seconds: float, warn: Warn
) -> Iterator[Calibration | None]:
    """The first must succeed. None stands for a later one that failed."""
    yield calibrator.calibrate(rig)
    end_s, recalled_s, trouble = rig.time_s + seconds, rig.time_s, ""
    with suppress(KeyboardInterrupt):
        while rig.time_s + calibrator.wait_s(rig) < end_s:
            try:
                rig.wait(calibrator.wait_s(rig))
                if rig.time_s > recalled_s + _RECALL_S:
                    rig.missing, recalled_s = {}, rig.time_s
                yield calibrator.calibrate(rig)
                trouble = ""
            except BeamError as error:
                if len(error.nodes) == len(rig.nodes) and "no answer" in str(error):
                    raise
                if str(error) != trouble:
                    warn(trouble := str(error))
                yield None


def measure(
    array: ArraySource,
    *,
    seconds: float = 2.0,
    baselines: Sequence[str] = (),
    out: str | os.PathLike[str] | None = None,
    partial: bool = False,
    seed: int = DEFAULT_SEED,
    progress: Progress = lambda fraction: None,
    warn: Warn = log_warning,
) -> dict[str, Any]:
    """Each node's phase, and the coherent gain, at the probe; or what each target gets."""
    array, methods = load_array(array), list(dict.fromkeys(["consensus", *baselines]))
    if not 0 < seconds <= _LONGEST_MEASURE_S:
        raise InputError(f"seconds must be above 0 and at most {_LONGEST_MEASURE_S}")
    if not set(methods) <= set(measuring.METHODS):
        raise InputError(f"the baselines are {', '.join(list(measuring.METHODS)[1:])}")
    if array.aims and baselines:
        raise InputError("baselines need a beam from one probe, and this array aims at its targets")
    if out:
        make_folder(Path(out))
    with open_rig(array, seed, warn, partial) as rig:
        rig.await_lock()
        keeper = Keeper(rig, warn)
        keeper.start(must_succeed=True)
        if array.aims:
            found = survey(rig, keeper, seconds, Path(out) if out else None, progress, warn)
            return found | name_missing(rig, warn)
        if rig.is_started_here:
            play(rig)
        sent = {report.node: report.sent for report in rig.command(Verb.ASK)}
        verdicts = measuring.measure(rig, seconds, methods, keeper.follow, progress)
        idle = rig.names(report.sent == sent[report.node] for report in rig.command(Verb.ASK))
        calibrated = keeper.summary()["calibrated"]
    if idle:
        warn(str(BeamError("no payload was on air from {nodes}, but only the probe's codes", idle)))
    files = []
    if out:
        from .report import write_report  # Matplotlib takes a second to load.

        files = write_report(array.among(rig.nodes), verdicts, Path(out))
    names = [node.name for node in rig.nodes]
    summaries = {method: verdict.summary(names) for method, verdict in verdicts.items()}
    return {
        **summaries.pop("consensus"),
        "calibrated": calibrated,
        "payload_on_air": len(idle) < len(names),
        "baselines": summaries,
        "files": list(map(str, files)),
        **name_missing(rig, warn),
    }


def steer(
    array: ArraySource,
    *,
    azimuth_deg: float | None = None,
    elevation_deg: float | None = None,
    point_m: Sequence[float] | None = None,
    probe: bool = False,
    weights: Mapping[str, tuple[float, float]] | None = None,
    at_s: float | None = None,
    after_s: float = NOTICE_S,
    wait: bool = True,
    partial: bool = False,
    warn: Warn = log_warning,
) -> dict[str, Any]:
    """Turns the beam of running nodes. `weights` has a gain and degrees, by node."""
    array = load_array(array)
    refuse_steering(array)
    aim: tuple[Any, ...] = (azimuth_deg, elevation_deg, None if point_m is None else tuple(point_m))
    target = Target(*aim) if probe or aim != (None, None, None) else None
    own = {name: Weight(*weight) for name, weight in (weights or {}).items()}
    fields = steering_fields(array, target, own)
    if not after_s >= 0:
        raise InputError("--after cannot be negative")
    timing(array, at_s)
    with closing(AttachedRig(array, STEERING_CONSOLE, partial)) as rig:
        rig.command(Verb.ASK)  # The wait for a silent node must come before the time is read.
        now_s = rig.now_s()
        at_s = now_s + after_s if at_s is None else at_s
        if at_s < now_s:
            raise InputError(f"--at has passed: the array's time is {now_s:.3f} s")
        due = timing(array, at_s)
        reports = rig.command(Verb.STEER, fields, **due)
        if late := rig.names(report.array_sample > due["at"] for report in reports):
            warn(f"it may have reached {', '.join(late)} late, and then took effect at once")
        rig.warn_of_uncalibrated(reports, warn)
        if wait:
            rig.wait_until(at_s)
    nodes = {
        node.name: {
            "gain": fields[node.index]["gain"],
            "phase_deg": math.degrees(fields[node.index]["phase_rad"]),
            "delay_s": fields[node.index]["delay_s"],
        }
        for node in rig.nodes
    }
    return {"at_s": at_s, "nodes": nodes, **name_missing(rig, warn)}
