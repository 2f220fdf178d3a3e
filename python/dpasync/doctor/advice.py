# SPDX-License-Identifier: GPL-3.0-or-later
"""Turns what was measured on the radio into findings and proposals."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from .._core import ArraySettings
from ..array_file import ArrayFile, Node
from ..array_file.room import Listening
from ..status import RADIO_FAULTS, arrived_and_lost, describe_radio_faults
from ..units import TIME
from .finding import Finding
from .levels import MOST_PEAK_DBFS, STEP_DB, Levels, Ramp, decibels, payload_signal
from .trial import Trial

# A few seconds do not show a host's worst pause.
LEAD_MARGIN = 1.5
# Below this, few of a 12-bit converter's levels are in use.
_LOW_PEAK_DBFS = -40.0
_AIMED_PEAK_DBFS = -20.0
_MOST_NOISE_RISE_DB = 6.0
# In one round. A window's phase is then good to 1.3° RMS.
_LEAST_PILOT_SNR_DB = 30.0
_MOST_MESSAGE_LOSS = 0.2


def _radio_key(node: Node, key: str) -> str:
    return f"nodes.{node.name}.radio.{key}"


def judge_input(quiet: Levels) -> Finding:
    text = f"with the transmitter off, it peaks at {quiet.peak_dbfs:.0f} dBFS"
    if quiet.peak_dbfs <= MOST_PEAK_DBFS:
        return Finding("input", "ok", text, figures=asdict(quiet))
    excess_db = math.ceil(quiet.peak_dbfs - _AIMED_PEAK_DBFS)
    fix = f"add {excess_db} dB or more of attenuation before the receiver, or lower rx_gain so"
    return Finding("input", "failed", f"{text}, too near clipping", fix, asdict(quiet))


def judge_levels(
    node: Node, ramp: Ramp, wanted_db: float, rx_gain_db: float, most_rx_db: float
) -> Finding:
    peak_dbfs = ramp.levels.peak_dbfs
    text = f"at a tx_gain of {ramp.gain_db:g} dB, the receiver peaks at {peak_dbfs:.0f} dBFS"
    figures = {"steps": [{"tx_gain_db": gain, **asdict(levels)} for gain, levels in ramp.steps]}
    if peak_dbfs > MOST_PEAK_DBFS or not ramp.is_complete:
        excess_db = math.ceil(peak_dbfs + wanted_db - ramp.gain_db - MOST_PEAK_DBFS)
        text += f", so the ramp stopped there; the file has {wanted_db:g} dB"
        fix = f"add {excess_db} dB of attenuation or isolation between its transmitter and receiver"
        if peak_dbfs > MOST_PEAK_DBFS:
            return Finding("levels", "failed", text, fix, figures)
        proposal = {_radio_key(node, "tx_gain"): f"{ramp.gain_db:g} dB"}
        return Finding("levels", "failed", text, f"lower tx_gain, or {fix}", figures, proposal)
    better_db = math.floor(min(rx_gain_db + _AIMED_PEAK_DBFS - peak_dbfs, most_rx_db))
    if peak_dbfs < _LOW_PEAK_DBFS and better_db >= rx_gain_db + STEP_DB:
        fix = "raise rx_gain, and run this again with the neighbours on"
        proposal = {_radio_key(node, "rx_gain"): f"{better_db} dB"}
        return Finding("levels", "warning", f"{text}, which is low", fix, figures, proposal)
    return Finding("levels", "ok", text, figures=figures)


def judge_isolation(array: ArrayFile, ramp: Ramp, quiet: Levels, trial: Trial) -> Finding:
    if ramp.levels.own_pilot_dbfs is None:
        return Finding(
            "isolation",
            "warning",
            "the node does not hear its own pilot, so it cannot see its transmitter's phase jump",
            "check tx_antenna and the cables, then raise tx_gain or take out some attenuation",
        )
    sent_dbfs = decibels(array.config().settings.pilot_amplitude ** 2)
    isolation_db = sent_dbfs - ramp.levels.own_pilot_dbfs
    figures = {"isolation_db": isolation_db}
    text = f"{isolation_db:.0f} dB from sent samples to received ones, at these gains"
    snrs_db = [link["snr_db"] for link in trial.links.values() if link["use"] != "no pilot"]
    is_full_duplex = array.settings["duplex"] != "half"
    if snrs_db and is_full_duplex and array.config().settings.payload_amplitude:
        payload_dbfs = decibels(float(np.mean(np.abs(payload_signal(array)) ** 2))) - isolation_db
        figures["leakage_db"] = payload_dbfs - quiet.noise_dbfs - min(snrs_db)
        text += f"; the payload is {figures['leakage_db']:+.0f} dB on the weakest neighbour's pilot"
    return Finding("isolation", "ok", text, figures=figures)


def judge_listening(array: ArrayFile, ramp: Ramp, quiet: Levels) -> Finding:
    rise_db = max(ramp.levels.noise_dbfs - quiet.noise_dbfs, 0.0)
    text = f"transmitting adds {rise_db:.0f} dB to the noise around the neighbours' pilots"
    figures = {"noise_rise_db": rise_db}
    if rise_db <= _MOST_NOISE_RISE_DB:
        return Finding("listening", "ok", text, figures=figures)
    if array.settings["listening"]:
        return Finding("listening", "ok", f"{text}, outside the file's slots", figures=figures)
    slots = ArraySettings()
    slots.interval_s = array.interval_s
    Listening().fill(slots)
    every, length = TIME.format(slots.slot_period_s), TIME.format(slots.slot_length_s)
    fix = "pause every payload in listening slots, or lower payload_amplitude"
    proposal = {"listening": f"{{every: {every}, length: {length}}}"}
    return Finding("listening", "warning", text, fix, figures, proposal)


def judge_lead(array: ArrayFile, trial: Trial) -> Finding:
    safe_s = math.ceil(LEAD_MARGIN * (trial.behind_s + array.interval_s) * 2e3) / 2e3
    figures = {"behind_s": trial.behind_s, "shortest_safe_lead_s": safe_s}
    text = (
        f"the node ran up to {TIME.format(trial.behind_s, 2)} behind its radio, so the shortest "
        f"safe lead is {TIME.format(safe_s)}; the file has {TIME.format(array.lead_s)}"
    )
    if safe_s <= array.lead_s:
        return Finding("lead", "ok", text, figures=figures)
    return Finding(
        "lead",
        "failed" if trial.behind_s > array.lead_s else "warning",
        text,
        "give every host the longest lead that any needs, or lower sample_rate",
        figures,
        {"lead": TIME.format(safe_s)},
    )


def judge_stream(trial: Trial) -> Finding:
    figures = {key: trial.counts[key] for key in RADIO_FAULTS}
    faults = describe_radio_faults(figures)
    duration = TIME.format(trial.counts["elapsed_s"], 2)
    if not faults:
        return Finding("stream", "ok", f"no faults in {duration}", figures=figures)
    fix = "see to the host's findings; then lengthen lead, or lower sample_rate"
    return Finding("stream", "failed", f"{', '.join(faults)} in {duration}", fix, figures)


def judge_pilot(array: ArrayFile, neighbour: Node, link: dict[str, Any]) -> Finding:
    check = f"pilot of {neighbour.name}"
    if link["use"] == "no pilot":
        return Finding(
            check,
            "failed",
            f"nothing is heard at {neighbour.pilot_hz / 1e3:+g} kHz",
            f"start node {neighbour.name}; if it runs, check its tx_gain, the antennas or cables, "
            "and that tolerance covers both oscillators",
        )
    figures = {key: link[key] for key in ("snr_db", "offset_hz")}
    text = f"SNR {link['snr_db']:.0f} dB, {link['offset_hz']:+.0f} Hz from this radio"
    lack_db = _LEAST_PILOT_SNR_DB - decibels(array.config().window) - link["snr_db"]
    if lack_db > 0:
        fix = f"find {math.ceil(lack_db)} dB more, by its tx_gain, pilot_amplitude or the path"
        return Finding(check, "warning", f"{text}, which is weak", fix, figures)
    if abs(link["offset_hz"]) > 0.9 * 2 * array.tolerance * array.carrier_hz:
        fix = "raise tolerance"
        return Finding(check, "warning", f"{text}, at the edge of the search", fix, figures)
    return Finding(check, "ok", text, figures=figures)


def judge_messages(neighbour: Node, link: dict[str, Any]) -> Finding:
    check = f"messages of {neighbour.name}"
    figures = {key: link[key] for key in ("messages", "missed", "invalid", "message_age_s")}
    if not link["messages"] and not link["invalid"]:
        fix = (
            f"start node {neighbour.name}; if it runs, check both addresses, and that firewalls "
            "pass UDP both ways"
        )
        return Finding(check, "failed", "none arrive", fix, figures)
    if link["invalid"] > link["messages"] or link["use"] == "no messages":
        fix = "synchronise the hosts' clocks, or set time_transfer: true"
        return Finding(check, "failed", "they arrive, but cannot be used", fix, figures)
    arrived, lost = arrived_and_lost(link["messages"], link["missed"], link["stale"])
    loss = lost / (arrived + lost)
    text = f"{arrived} arrived, and {100 * loss:.0f} % were lost"
    if loss > _MOST_MESSAGE_LOSS:
        fix = "lengthen message_interval, or use a wired network"
        return Finding(check, "warning", text, fix, figures)
    return Finding(check, "ok", text, figures=figures)


def judge_neighbours(
    array: ArrayFile, node: Node, trial: Trial, has_network: bool
) -> Iterator[Finding]:
    for neighbour in (array.nodes[index] for index in node.hears):
        yield judge_pilot(array, neighbour, trial.links[neighbour.name])
        if has_network:
            yield judge_messages(neighbour, trial.links[neighbour.name])
