# SPDX-License-Identifier: GPL-3.0-or-later
"""`measure`, for an array that aims."""

from pathlib import Path
from typing import Any

from .._beam import Verb
from ..errors import whole_or_absent
from ..outputs import create_result
from ..run_options import Progress, Warn
from .aiming import by_nodes
from .attached import RadioRig
from .calibrating import Keeper
from .field import FILE_NAME, can_plot, plot_field
from .playing import play
from .rig import Rig
from .simulated import SimulatedRig
from .watching import AimWatch

_STEP_S = 0.02


def survey(
    rig: Rig, keeper: Keeper, seconds: float, out: Path | None, progress: Progress, warn: Warn
) -> dict[str, Any]:
    """A real target only sends, so on radios the figures are the nodes' own."""
    watch = AimWatch(rig, warn, keeper) if isinstance(rig, SimulatedRig) else None
    if not watch and rig.is_started_here:
        play(rig)
    start_s, statuses = rig.time_s, []
    sent = sum(report.sent for report in rig.command(Verb.ASK))
    while rig.time_s < start_s + seconds:
        rig.wait(_STEP_S)
        if watch:
            watch.step()
        elif isinstance(rig, RadioRig):
            keeper.follow()
            statuses.append(rig.statuses())
        progress(min((rig.time_s - start_s) / seconds, 1.0))
    receptions = watch.receptions() if watch else by_nodes(rig.array, statuses)
    array, files = rig.array.among(rig.nodes), []
    if out and can_plot(array, receptions):
        files.append(out / FILE_NAME)
        with whole_or_absent(files[0]), create_result(files[0]) as file:
            plot_field(array, receptions, file)
    first = next(aim.name for aim in array.aims if not aim.is_avoided)
    return {
        "coherent_gain": receptions[first].coherent_gain,
        "targets": {name: each.summary() for name, each in receptions.items()},
        "judged_by": "samples" if watch else "nodes",
        "calibrated": keeper.summary()["calibrated"],
        "payload_on_air": sum(report.sent for report in rig.command(Verb.ASK)) > sent,
        "files": list(map(str, files)),
    }
