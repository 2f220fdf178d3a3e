# SPDX-License-Identifier: GPL-3.0-or-later
"""Turn the beam of running nodes, all at one array time.

Each call replaces the last; what it leaves out is as the array file has it. A direction or a point
needs the positions of the nodes and of the probe. It returns once the beam has turned.
Exits 1 if a node does not answer, unless --partial is given.
"""

import argparse

from ...errors import InputError
from ...units import DEGREES, FRACTION, LENGTH, TIME
from ..arguments import add_array, array_of, quantity
from ..beam import add_partial, reporting_failures
from ..output import Report, tabulate, warn

EXAMPLE = "dpasync steer lab.yml --azimuth 30 --weight c 0.5 90"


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
        "--after", metavar="S", type=seconds, default=0.2, help="from now (default: 0.2)"
    )
    parser.add_argument("--no-wait", action="store_true", help="return once the nodes have it")
    add_partial(parser)


@reporting_failures
def run(arguments: argparse.Namespace) -> Report:
    from ...beam.tasks import steer

    data = steer(
        array_of(arguments),
        azimuth_deg=arguments.azimuth,
        elevation_deg=arguments.elevation,
        point_m=arguments.point,
        probe=arguments.probe,
        weights=_read_weights(arguments.weight),
        at_s=arguments.at,
        after_s=arguments.after,
        wait=not arguments.no_wait,
        partial=arguments.partial,
        warn=warn,
    )
    rows = [("node", "gain", "phase", "delay")] + [
        (name, f"{own['gain']:.3g}", f"{own['phase_deg']:+.2f}°", f"{1e9 * own['delay_s']:+.2f} ns")
        for name, own in data["nodes"].items()
    ]
    text = f"{tabulate(rows)}\n\nfrom array time {data['at_s']:.6f} s"
    return Report(data, text)


def _read_weights(given: list[list[str]]) -> dict[str, tuple[float, float]]:
    weights = {name: (FRACTION.parse(gain), DEGREES.parse(deg)) for name, gain, deg in given}
    if len(weights) < len(given):
        raise InputError("--weight names a node more than once")
    return weights
