# SPDX-License-Identifier: GPL-3.0-or-later
"""Turn the beam of running nodes, all at one array time.

Each call replaces the last; what it leaves out is as the array file has it. A direction or a point
needs the positions of the nodes and of the probe. Exits 1 if a node does not answer.
"""

import argparse
import math
from contextlib import closing
from typing import TYPE_CHECKING, Any

from ...errors import InputError
from ...units import DEGREES, FRACTION, LENGTH, TIME
from ..arguments import add_array, array_of, quantity
from ..beam import reporting_failures
from ..output import Report, tabulate, warn

if TYPE_CHECKING:
    from ...array_file.beam import Weight

EXAMPLE = "dpasync steer lab.yml --azimuth 30 --weight c 0.5 90"
# For the command to reach every node, if some must be sent again.
_NOTICE_S = 0.2


def add_arguments(parser: argparse.ArgumentParser) -> None:
    angle, seconds = quantity(DEGREES), quantity(TIME)
    add_array(parser)
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--azimuth", metavar="DEG", type=angle, help="from the x axis, towards y")
    where.add_argument(
        "--point", metavar=("X", "Y", "Z"), nargs=3, type=quantity(LENGTH), help="in metres"
    )
    where.add_argument("--probe", action="store_true", help="back to the probe")
    parser.add_argument("--elevation", metavar="DEG", type=angle, help="towards z")
    parser.add_argument(
        "--weight",
        metavar=("NODE", "GAIN", "DEG"),
        nargs=3,
        action="append",
        default=[],
        help="a node's own weight, with a gain from 0 to 1; may be repeated",
    )
    when = parser.add_mutually_exclusive_group()
    when.add_argument("--at", metavar="S", type=seconds, help="the array time to turn at")
    when.add_argument(
        "--after", metavar="S", type=seconds, default=_NOTICE_S, help="from now (default: 0.2)"
    )


@reporting_failures
def run(arguments: argparse.Namespace) -> Report:
    from ..._beam import Verb
    from ...array_file.beam import Target
    from ...array_file.weights import steering_fields
    from ...beam.attached import AttachedRig
    from ...beam.console import STEERING_CONSOLE
    from ...beam.steering import timing

    array = array_of(arguments)
    aim: tuple[Any, ...] = (
        arguments.azimuth,
        arguments.elevation,
        arguments.point and tuple(arguments.point),
    )
    target = Target(*aim) if arguments.probe or aim != (None, None, None) else None
    fields = steering_fields(array, target, _read_weights(arguments.weight))
    if arguments.after < 0:
        raise InputError("--after cannot be negative")
    timing(array, arguments.at)
    with closing(AttachedRig(array, STEERING_CONSOLE)) as rig:
        reports = rig.command(Verb.ASK)
        now_s = max(report.array_sample for report in reports) / array.sample_rate_hz
        at_s = now_s + arguments.after if arguments.at is None else arguments.at
        if at_s < now_s:
            raise InputError(f"--at has passed: the array's time is {now_s:.3f} s")
        reports = rig.command(Verb.STEER, fields, **timing(array, at_s))
        due = timing(array, at_s)["at"]
        if late := rig.names(report.array_sample > due for report in reports):
            warn(f"it may have reached {', '.join(late)} late, and then took effect at once")
        if unsure := rig.names(report.calibration != "valid" for report in reports):
            warn(f"no valid calibration at {', '.join(unsure)}, so the beam will not form")
    nodes = {
        node.name: {
            "gain": own["gain"],
            "phase_deg": math.degrees(own["phase_rad"]),
            "delay_s": own["delay_s"],
        }
        for node, own in zip(array.nodes, fields, strict=True)
    }
    rows = [("node", "gain", "phase", "delay")] + [
        (name, f"{own['gain']:.3g}", f"{own['phase_deg']:+.2f}°", f"{1e9 * own['delay_s']:+.2f} ns")
        for name, own in nodes.items()
    ]
    text = f"{tabulate(rows)}\n\nfrom array time {at_s:.6f} s"
    return Report({"at_s": at_s, "nodes": nodes}, text)


def _read_weights(given: list[list[str]]) -> dict[str, "Weight"]:
    from ...array_file.beam import Weight

    weights = {name: Weight(FRACTION.parse(gain), DEGREES.parse(deg)) for name, gain, deg in given}
    if len(weights) < len(given):
        raise InputError("--weight names a node more than once")
    return weights
