# SPDX-License-Identifier: GPL-3.0-or-later
"""What only the user's own radio can tell: its least lead, its time, its drift and its noise."""

import math
from collections.abc import Callable

import numpy as np

from ..array_file import ArrayFile, Node
from ..radio.timekeeping import TimeOffset
from ..units import TIME
from .advice import LEAD_MARGIN
from .finding import Finding
from .history import History, Stretch, longest_stretch
from .trial import LEAD_TRIAL_S, Trial

TIME_KEY = ".time_source: "
_LEAD_TRIALS = 5
# Within one lead, which is too soon for the node to correct it.
_MOST_OWN_WANDER_DEG = 2.0


def find_least_lead(
    shortest_s: float, longest_s: float, holds: Callable[[float], bool]
) -> tuple[float, float]:
    """Between a lead that cannot work and the file's: one that failed, and one that held."""
    for _ in range(_LEAD_TRIALS):
        middle_s = math.sqrt(shortest_s * longest_s)
        shortest_s, longest_s = (shortest_s, middle_s) if holds(middle_s) else (middle_s, longest_s)
    return shortest_s, longest_s


def judge_least_lead(array: ArrayFile, failed_s: float, held_s: float) -> Finding:
    figures = {"held_s": held_s, "failed_s": failed_s}
    text = (
        f"the radio took every sample for {TIME.format(LEAD_TRIAL_S)} with a lead of "
        f"{TIME.format(held_s, 2)}; {TIME.format(failed_s, 2)} is too short"
    )
    if LEAD_MARGIN * held_s <= array.lead_s:
        return Finding("least lead", "ok", text, figures=figures)
    fix = f"lengthen lead to {TIME.format(LEAD_MARGIN * held_s, 2)} or more"
    return Finding("least lead", "warning", text, fix, figures)


def judge_time(found: TimeOffset, warnings: list[str], trial: Trial) -> Finding:
    gaps_s = {name: link["clock_gap_s"] for name, link in trial.links.items()}
    figures = {"offset_s": found.offset_s, "uncertainty_s": found.uncertainty_s, "gaps_s": gaps_s}
    text = (
        f"the radio's time was set {1e6 * found.offset_s:+.0f} µs from the host's, "
        f"give or take {1e6 * found.uncertainty_s:.0f} µs"
    )
    if not warnings:
        return Finding("time", "ok", text, figures=figures)
    cause, _, fix = warnings[0].partition(TIME_KEY)[2].rpartition("; ")
    return Finding("time", "warning", f"{text}; {cause}", fix, figures)


def judge_drift(array: ArrayFile, history: History) -> Finding:
    own = longest_stretch(history.time_s, history.own_pilot_deg, 360.0)
    if not own:
        return Finding("drift", "skipped", "the node's own pilot was not heard for long enough")
    in_lead_deg = own.change_rms(array.lead_s)
    figures = {
        "seconds": own.seconds,
        "drift_deg_per_s": own.slope,
        "wander_deg": float(own.wander.std()),
        "change_in_lead_deg": in_lead_deg,
    }
    text = (
        f"the transmitter's phase moves {own.slope:+.2f}° a second against the receiver's, and "
        f"besides by {in_lead_deg:.2f}° RMS within a lead"
    )
    if in_lead_deg <= _MOST_OWN_WANDER_DEG:
        return Finding("drift", "ok", text, figures=figures)
    fix = "let the radio warm up, fix its cables, and keep people away from its antennas"
    return Finding("drift", "warning", text, fix, figures)


def judge_oscillator(array: ArrayFile, node: Node, trial: Trial, history: History) -> Finding:
    """A link's noise is two oscillators', so each is given half. The quietest link is taken."""
    found = {
        name: stretch
        for name, offsets_s in history.offsets_s.items()
        if (stretch := longest_stretch(history.time_s, offsets_s, 1 / array.carrier_hz))
    }
    if not found:
        return Finding("oscillator", "skipped", "no neighbour's pilot was heard for long enough")
    name = min(found, key=lambda each: found[each].change_rms(array.lead_s))
    pair, link = found[name], trial.links[name]
    own = Stretch(pair.step_s, pair.slope, pair.wander / math.sqrt(2))
    in_lead_deg = 360 * array.carrier_hz * own.change_rms(array.lead_s)
    figures = {
        "against": name,
        "seconds": own.seconds,
        "offset_ppm": 1e6 * pair.slope,
        "change_in_lead_deg": in_lead_deg,
        "q1": link["q1"] / 2,
        "q2": link["q2"] / 2,
    }
    text = (
        f"against {name}'s for {TIME.format(own.seconds, 2)}, each moves {in_lead_deg:.2f}° RMS "
        f"within a lead, with a q1 of {figures['q1']:.2g}"
    )
    files = {
        "oscillator.csv": _table(own, f"node {node.name!r} against node {name!r}", figures["q1"])
    }
    if in_lead_deg <= array.config().settings.max_error_deg:
        return Finding("oscillator", "ok", text, figures=figures, files=files)
    fix = "that is over max_error: shorten lead, shield the radio from draughts, or use a reference"
    return Finding("oscillator", "warning", text, fix, figures, files=files)


def _table(own: Stretch, title: str, q1: float) -> str:
    """As `simulation.oscillator` reads it."""
    times_s = own.step_s * np.arange(len(own.wander))
    head = f"# dpasync doctor: {title}, over root 2\n# q1: {q1:.3g}\ntime (s),error (s)\n"
    return head + "".join(f"{t:.9f},{e:.6e}\n" for t, e in zip(times_s, own.wander, strict=True))
