# SPDX-License-Identifier: GPL-3.0-or-later
"""What UHD's source says of each family of USRPs, and its interface does not."""

import math
from dataclasses import dataclass

from .._blocks_radio import RATE_MISMATCH
from ..array_file.radio import Radio
from ..units import SAMPLE_RATE

# UHD's default, and a limit that keeps both directions within Linux's 16 MB for USB transfers.
_LEAST_USB_FRAMES, _MOST_USB_FRAMES = 16, 512


@dataclass(frozen=True)
class Family:
    queue_depth: int = 0
    """Timed writes that it holds. 0 on RFNoC, whose oscillator loses its phase at each."""
    clocks_hz: tuple[float, ...] = ()
    """What `master_clock_rate` can choose."""
    pps_needs_reference: bool = False
    pps_steers_oscillator: bool = False
    is_usb: bool = False

    @property
    def is_rfnoc(self) -> bool:
        return self.queue_depth == 0


# By how a board's name begins. The first that fits counts.
_FAMILIES = {
    ("B200MINI", "B205"): Family(3, pps_steers_oscillator=True, is_usb=True),
    ("B2",): Family(3, is_usb=True),
    ("N2", "USRP2"): Family(31),
    ("X3",): Family(clocks_hz=(200e6, 184.32e6)),
    ("N32",): Family(clocks_hz=(245.76e6, 200e6, 250e6), pps_needs_reference=True),
    ("N3",): Family(clocks_hz=(125e6, 122.88e6, 153.6e6), pps_needs_reference=True),
    ("X41",): Family(clocks_hz=(245.76e6, 250e6), pps_needs_reference=True),
    ("X4", "E32"): Family(pps_needs_reference=True),
}


def family_of(board: str) -> Family:
    fitting = (family for names, family in _FAMILIES.items() if board.upper().startswith(names))
    return next(fitting, Family())


def is_same_rate(one_hz: float, other_hz: float) -> bool:
    return math.isclose(one_hz, other_hz, rel_tol=RATE_MISMATCH)


def rate_advice(board: str, wanted_hz: float, nearest_hz: float) -> str:
    advice = f"its nearest is {SAMPLE_RATE.format(nearest_hz, 12)}"
    for clock_hz in family_of(board).clocks_hz:
        ratio = round(clock_hz / wanted_hz)
        # Every stock image takes up to 128, after as many as two half-band filters.
        is_possible = 0 < ratio <= 128 * math.gcd(ratio, 4) or 0 < ratio <= 255
        if is_possible and is_same_rate(clock_hz / ratio, wanted_hz):
            return f"{advice}, or add master_clock_rate={clock_hz / 1e6:g}e6 to its args"
    return advice


def usb_frames(radio: Radio, lead_packets: float) -> dict[str, str]:
    """A B2xx holds few samples itself, and each USB frame only one packet."""
    kind = radio.args.get("type", "" if "addr" in radio.args else "b200")
    if kind != "b200" and not (radio.is_virtual and radio.args.get("profile", "b2xx") == "b2xx"):
        return {}
    count = min(_LEAST_USB_FRAMES + math.ceil(lead_packets), _MOST_USB_FRAMES)
    return dict.fromkeys(("num_recv_frames", "num_send_frames"), str(count))
