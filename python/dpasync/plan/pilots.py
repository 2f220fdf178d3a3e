# SPDX-License-Identifier: GPL-3.0-or-later
"""Checks the pilots that were given, and chooses the rest."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from ..errors import InputError
from ..units import FREQUENCY, SAMPLE_RATE
from .spectrum import FLAT_FRACTION, Spectrum

# What must be left between any two tones that the estimator fits, at worst-case offset.
NEEDED_BINS = 1
COMFORTABLE_BINS = 3
# Hosts and old recordings rely on the choice, so within a format version it must never change.
_CHOSEN_BINS = (4, 3, 2.5, 2, 1.5, 1)
_ROUNDING_HZ = 1e-6
# Two pilots this far apart see a −15 dB reflection, 30 ns late, alike to within half a degree.
RECIPROCAL_HZ = 750e3


@dataclass(frozen=True)
class Finding:
    node: str
    kind: str
    text: str
    is_fatal: bool


def check_pilots(pilots_hz: Mapping[str, float], spectrum: Spectrum) -> list[Finding]:
    """What cannot work, and what is merely tight."""
    findings: list[Finding] = []
    for name, pilot_hz in pilots_hz.items():
        findings += _check_edges(name, pilot_hz, spectrum)
    # Folded about the carrier, a pilot's nearest tone or image is the next one in.
    outwards = sorted(pilots_hz.items(), key=lambda pilot: abs(pilot[1]))
    for inner, outer in pairwise(outwards):
        findings += _check_pair(*outer, *inner, spectrum)
    return findings


def choose_pilots(count: int, given_hz: Sequence[float], spectrum: Spectrum) -> list[float]:
    """`count` more pilots, as near the carrier as they comfortably fit, on alternate sides."""
    if not count:
        return []
    hard_reach_hz = min(spectrum.sampled_reach_hz, spectrum.band_reach_hz)
    for reach_hz in (min(spectrum.flat_reach_hz, hard_reach_hz), hard_reach_hz):
        for bins in _CHOSEN_BINS:
            distances_hz = _pack(count, given_hz, spectrum, bins)
            if distances_hz[-1] <= reach_hz:
                return [hz if index % 2 else -hz for index, hz in enumerate(distances_hz)]

    needed_hz = distances_hz[-1]
    if needed_hz > spectrum.band_reach_hz:
        edge_hz = needed_hz + spectrum.carrier_error_hz
        remedy = f"widen band beyond {_hz(edge_hz)} either side of the carrier"
    else:
        rate_hz = math.ceil((needed_hz + spectrum.drift_hz) / FLAT_FRACTION)
        remedy = f"raise sample_rate to {SAMPLE_RATE.format(rate_hz, 3)}"
    total = count + len(given_hz)
    raise InputError(f"no room for {total} pilots; {remedy}, lower tolerance or lengthen interval")


def gather_pilots(
    pilots_hz: dict[str, float],
    chosen: Sequence[str],
    two_way_pairs: Sequence[tuple[str, str]],
    spectrum: Spectrum,
) -> dict[str, float]:
    """Moves the chosen pilots to one side of the carrier, where two-way links need them nearer."""

    def widest_hz(layout: Mapping[str, float]) -> float:
        return max((abs(layout[a] - layout[b]) for a, b in two_way_pairs), default=0.0)

    if widest_hz(pilots_hz) <= RECIPROCAL_HZ:
        return pilots_hz
    sides = [pilots_hz | {name: sign * abs(pilots_hz[name]) for name in chosen} for sign in (1, -1)]
    gathered = min(sides, key=widest_hz)
    is_tight = any(finding.kind == "gap" for finding in check_pilots(gathered, spectrum))
    return pilots_hz if is_tight or widest_hz(gathered) >= widest_hz(pilots_hz) else gathered


def _pack(count: int, given_hz: Sequence[float], spectrum: Spectrum, bins: float) -> list[float]:
    """The smallest round distances from the carrier that leave `bins` clear on each side."""
    grid_hz = 10 ** max(len(str(int(spectrum.bin_hz))) - 2, 0)
    spacing_hz = 2 * spectrum.drift_hz + bins * spectrum.bin_hz
    taken_hz = sorted((abs(hz) for hz in given_hz), reverse=True)
    free_from_hz = spectrum.inner_edge_hz + bins * spectrum.bin_hz
    distances_hz: list[float] = []
    while len(distances_hz) < count:
        candidate_hz = float(grid_hz * math.ceil((free_from_hz - _ROUNDING_HZ / 2) / grid_hz))
        if taken_hz and taken_hz[-1] < candidate_hz + spacing_hz:
            free_from_hz = max(free_from_hz, taken_hz.pop() + spacing_hz)
        else:
            distances_hz.append(candidate_hz)
            free_from_hz = candidate_hz + spacing_hz
    return distances_hz


def _check_edges(name: str, pilot_hz: float, spectrum: Spectrum) -> Iterator[Finding]:
    distance_hz, pilot = abs(pilot_hz), _hz(pilot_hz)
    centre = "the payload" if spectrum.payload_bandwidth_hz else "DC"
    yield from _check_gap(name, pilot_hz, centre, distance_hz, spectrum.inner_edge_hz, spectrum)
    if distance_hz > spectrum.sampled_reach_hz:
        limit = _hz(max(spectrum.sampled_reach_hz, 0))
        text = f"{pilot} may be heard outside what sample_rate covers; keep it within ±{limit}"
        yield Finding(name, "edge", text, is_fatal=True)
    elif distance_hz > spectrum.band_reach_hz:
        limit = _hz(spectrum.band_reach_hz)
        text = f"{pilot} or its image may be sent outside band; keep it within ±{limit}"
        yield Finding(name, "edge", text, is_fatal=True)
    elif distance_hz > spectrum.flat_reach_hz:
        text = (
            f"{pilot} is near the edge of what sample_rate covers, where radios' filters roll off"
        )
        yield Finding(name, "edge", text, is_fatal=False)


def _check_pair(
    name: str, pilot_hz: float, other: str, other_hz: float, spectrum: Spectrum
) -> Iterator[Finding]:
    apart_hz = abs(pilot_hz) - abs(other_hz)
    what = f"the pilot of '{other}' ({_hz(other_hz)})"
    if pilot_hz * other_hz < 0:
        # An image moves against its pilot, so the receiver's own error counts twice.
        closing_hz, what = 2 * spectrum.drift_hz, f"the image of {what}"
    else:
        # Two pilots share the receiver's error, but the ranges searched for them must not overlap.
        closing_hz = max(spectrum.drift_hz, 2 * spectrum.drift_hz - NEEDED_BINS * spectrum.bin_hz)
    yield from _check_gap(name, pilot_hz, what, apart_hz, closing_hz, spectrum)


def _check_gap(
    name: str, pilot_hz: float, what: str, apart_hz: float, closing_hz: float, spectrum: Spectrum
) -> Iterator[Finding]:
    """Judges a gap of `apart_hz` that the oscillators' errors can narrow by `closing_hz`."""
    gap_hz = apart_hz - closing_hz + _ROUNDING_HZ
    needed_hz, comfortable_hz = (bins * spectrum.bin_hz for bins in (NEEDED_BINS, COMFORTABLE_BINS))
    if gap_hz < needed_hz:
        move = _hz(closing_hz + needed_hz - apart_hz)
        text = f"{_hz(pilot_hz)} is too close to {what}; move it at least {move} further away"
        yield Finding(name, "gap", text, is_fatal=True)
    elif gap_hz < comfortable_hz:
        move = _hz(closing_hz + comfortable_hz - apart_hz)
        text = f"{_hz(pilot_hz)} is tight against {what}; {move} more room would be comfortable"
        yield Finding(name, "gap", text, is_fatal=False)


def _hz(value: float) -> str:
    return FREQUENCY.format(value, 6)
