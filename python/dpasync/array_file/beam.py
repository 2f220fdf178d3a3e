# SPDX-License-Identifier: GPL-3.0-or-later
"""The keys of a beam: the `probe`, where to `steer`, and each node's `position` and `weight`."""

import math
from dataclasses import dataclass

from ..errors import InputError
from ..units import DEGREES, FRACTION, LENGTH, PPM, TIME
from .document import Entry
from .radio import RADIO, Radio
from .schema import FLAG, Choice, Key, ListOf, Quantity, Section

Point = tuple[float, float, float]
FARTHEST_M = 1e9
LONGEST_DELAY_S = 0.1


class _PointKind:
    def read(self, entry: Entry) -> Point:
        parts = ListOf(Quantity(LENGTH, -FARTHEST_M, FARTHEST_M)).read(entry)
        if len(parts) not in (2, 3):
            raise entry.error("write it as [x, y] or [x, y, z], in metres")
        return parts[0], parts[1], parts[2] if len(parts) == 3 else 0.0


@dataclass(frozen=True)
class Weight:
    """What is done to a node's payload. The delay moves its envelope, and leaves its phase."""

    gain: float = 1.0
    phase: float = 0.0
    """In degrees."""
    delay: float = 0.0
    """In seconds."""

    def __post_init__(self) -> None:
        if not 0 <= self.gain <= 1:
            raise InputError(f"a weight's gain must be from 0 to 1, not {self.gain:g}")
        if not (math.isfinite(self.phase) and abs(self.delay) <= LONGEST_DELAY_S):
            raise InputError(
                f"a weight needs a finite phase, and a delay within {LONGEST_DELAY_S} s"
            )


@dataclass(frozen=True)
class Target:
    """A direction in degrees, or a point. With neither, it is the probe."""

    azimuth: float | None = None
    elevation: float | None = None
    point: Point | None = None

    def __post_init__(self) -> None:
        if self.point and (self.azimuth, self.elevation) != (None, None):
            raise InputError("give a direction or a point, not both")
        if self.azimuth is None and self.elevation is not None:
            raise InputError("an elevation needs an azimuth")
        if not (abs(self.azimuth or 0) <= 360 and abs(self.elevation or 0) <= 90):
            raise InputError("an azimuth is within ±360°, and an elevation within ±90°")
        if self.point and not (
            len(self.point) == 3 and all(abs(x) <= FARTHEST_M for x in self.point)
        ):
            raise InputError(f"a point is x, y and z, each within ±{FARTHEST_M:g} m")

    @property
    def is_probe(self) -> bool:
        return self.azimuth is None and self.point is None


@dataclass(frozen=True)
class Probe:
    radio: Radio | None = None
    position: Point | None = None
    tolerance: float = 30e-6
    calibrate: str = "once"
    equalise: bool = False


POINT = _PointKind()
_ANGLE = Quantity(DEGREES, -360, 360)

WEIGHT = Section(
    (
        Key("gain", Quantity(FRACTION, 0, 1), "multiplies its amplitude", Weight.gain),
        Key("phase", _ANGLE, "added to its phase", Weight.phase),
        Key(
            "delay",
            Quantity(TIME, -LONGEST_DELAY_S, LONGEST_DELAY_S),
            "delays its envelope alone",
            Weight.delay,
        ),
    ),
    build=Weight,
)

STEER = Section(
    (
        Key("azimuth", _ANGLE, "the angle from the x axis, towards y"),
        Key("elevation", Quantity(DEGREES, -90, 90), "the angle towards z"),
        Key("point", POINT, "a position to focus on, instead of a direction"),
    ),
    build=Target,
)

PROBE = Section(
    (
        Key("radio", RADIO, "its USRP; a virtual one by default, if the nodes are virtual"),
        Key("position", POINT, "its antenna's position"),
        Key(
            "tolerance",
            Quantity(PPM, 0, 1e-3),
            "how far off its oscillator may be",
            Probe.tolerance,
        ),
        Key(
            "calibrate",
            Choice({"once": "once", "follow": "follow", "off": "off"}),
            "what a command that starts the whole array does after lock",
            Probe.calibrate,
        ),
        Key("equalise", FLAG, "turns every node down to the weakest", Probe.equalise),
    ),
    build=Probe,
)
