# SPDX-License-Identifier: GPL-3.0-or-later
"""A commented array file to start from."""

import json
from collections.abc import Sequence

from .._core import MAX_NODES
from ..errors import InputError
from ..units import FREQUENCY, SAMPLE_RATE, TIME
from .keys import FORMAT_VERSION
from .load import parse_array
from .room import REAL_RADIO_DEFAULTS

# Rates that USRPs offer, each with the longest round needed to resolve many pilots in it.
_RATES_AND_INTERVALS = (
    *((rate_hz, "0.1 ms") for rate_hz in (2e6, 5e6, 10e6, 20e6, 25e6, 50e6)),
    (100e6, "0.2 ms"),
)

_TEMPLATE = """\
# An array for dpasync. Give every host the same file.
#   dpasync plan FILE    checks it, and lists the pilots
#   dpasync run FILE     runs it; nodes with no radio are simulated
version: {version}
carrier: {carrier}
sample_rate: {rate}

# One round: each node measures its neighbours and corrects itself this often.
interval: {interval}
# From the end of a measurement to its correction going on air. Shorter is more accurate.
lead: {lead}
# `half` sends and receives in turn on TX/RX. Use it with antennas: the two ways of a link
# then fade alike. `full` listens on RX2 throughout, which suits cables.
duplex: {duplex}
{timing}# How far off each radio's oscillator may be. See its data sheet.
tolerance: 2.5 ppm
# Kept clear of pilots, around the carrier.
payload_bandwidth: {bandwidth}
# The range that you may occupy.
# band: [{band_low}, {band_high}]

# A node follows those that it hears. Links may be one-way; with `hears` left out, it hears all.
# Its pilot is chosen for it, unless you add one such as `pilot: -250 kHz`.
nodes:
{nodes}

{hosts}\
# The world of simulated nodes. `dpasync track` measures q1 and q2 from a recording of a tone.
simulation:
  snr: 30 dB
  # q1: 8.47e-22
  # q2: 5.51e-18
"""

_TIMING = {
    "half": """\
# The switch and the delay. `dpasync doctor FILE --node n1 --transmit` measures both.
# frame: {settling: 10 us, guard: 60 us}
""",
    "full": "time_transfer: true  # Leave it out if the radios share a PPS.\n",
}
_HOSTS = """\
# To run each node on a host of its own, give it an `address`, and every host the same key:
# network: {key_file: array.key}

"""


def write_template(
    node_count: int,
    carrier_hz: float,
    rate_hz: float | None,
    radios: Sequence[str] = (),
    duplex: str = "full",
) -> str:
    """The text of a valid file. With no rate, it has the lowest that leaves the pilots room."""
    if not 2 <= node_count <= MAX_NODES:
        raise InputError(f"an array has 2 to {MAX_NODES} nodes, not {node_count}")
    choices = _RATES_AND_INTERVALS if rate_hz is None else ((rate_hz, "0.1 ms"),)
    texts = [_fill(node_count, carrier_hz, *choice, radios, duplex) for choice in choices]
    text = next(filter(_is_comfortable, texts[:-1]), texts[-1])
    parse_array(text, "the new file")
    return text


def _fill(
    node_count: int,
    carrier_hz: float,
    rate_hz: float,
    interval: str,
    radios: Sequence[str],
    duplex: str,
) -> str:
    lines = []
    for node in range(node_count):
        heard = ", ".join(f"n{other + 1}" for other in _heard(node, node_count))
        args = json.dumps(radios[node], ensure_ascii=False) if radios else ""
        radio = args and f", radio: {{args: {args}, tx_gain: 0 dB}}"
        lines.append(f"  n{node + 1}: {{hears: [{heard}]{radio}}}")
    return _TEMPLATE.format(
        version=FORMAT_VERSION,
        carrier=FREQUENCY.format(carrier_hz, 12),
        rate=SAMPLE_RATE.format(rate_hz, 12),
        interval=interval,
        lead=TIME.format(REAL_RADIO_DEFAULTS["lead"]) if radios else "1 ms",
        duplex=duplex,
        # In full duplex, time transfer sends in that band.
        bandwidth=FREQUENCY.format(max(rate_hz / 5, 2.8e5)) if radios and duplex == "full" else 0,
        timing=_TIMING[duplex] if radios else "",
        hosts=_HOSTS if radios else "",
        band_low=FREQUENCY.format(carrier_hz - rate_hz / 2),
        band_high=FREQUENCY.format(carrier_hz + rate_hz / 2),
        nodes="\n".join(lines),
    )


def _heard(node: int, node_count: int) -> list[int]:
    """Two-way links to the next nodes around a ring, and across it so that large arrays mix."""
    steps = {1, round(node_count ** (1 / 3)), round(node_count ** (2 / 3))}
    return sorted(
        {(node + sign * step) % node_count for step in steps for sign in (-1, 1)} - {node}
    )


def _is_comfortable(text: str) -> bool:
    try:
        return not parse_array(text).warnings
    except InputError:
        return False
