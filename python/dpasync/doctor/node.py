# SPDX-License-Identifier: GPL-3.0-or-later
"""The checks that open one node's radio and its port. No other radio is looked for."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from .. import blocks
from ..array_file import ArrayFile, Node
from ..errors import InputError
from ..radio.block import lone_radio
from ..radio.usrp import Usrp, rx_frame
from . import advice, timing
from .finding import Finding
from .levels import MOST_PEAK_DBFS, Ramp, listen, ramp
from .switch import check_switch
from .trial import Trial, holds_lead, try_node


def check_node(array: ArrayFile, node: Node, seconds: float, transmit: bool) -> Iterator[Finding]:
    link = None
    try:
        link = blocks.state_link(array, node.name)
        yield Finding("network", "ok", "the node's port is open")
    except InputError as error:
        fix = "stop the node if it is running; otherwise correct its address or the key_file"
        yield Finding("network", "failed", str(error), fix)
    try:
        yield from _check_radio(array, node, link, seconds, transmit)
    except (InputError, RuntimeError) as error:  # UHD raises the second when a radio goes away.
        fix = "see to that, and run this again: the radio's other checks wait on it"
        yield Finding("radio", "failed", " ".join(str(error).split()), fix)
    for problem in link.problems() if link else ():
        fix = "give every host the same array file, key and release, and run each node once"
        yield Finding("network", "failed", problem, fix)


def _open(array: ArrayFile, node: Node) -> Usrp:
    """At the least TX gain."""
    radio = lone_radio(array, node)
    usrp = Usrp(array, node, replace(radio, tx_gain=None), is_alone=True)
    reach = usrp.sink.get_gain_range(0)
    usrp.sink.set_gain(reach.start(), 0)
    if radio.tx_gain is not None and not reach.start() <= radio.tx_gain <= reach.stop():
        raise usrp.error(
            "tx_gain", f"the {usrp.board} has {reach.start():g} to {reach.stop():g} dB"
        )
    return usrp


def _check_radio(
    array: ArrayFile, node: Node, link: Any, seconds: float, transmit: bool
) -> Iterator[Finding]:
    usrp = _open(array, node)
    settings = usrp.settings() | usrp.actuator_options()
    text = f"{usrp.board}, serial {settings['serial']}, takes the file's settings"
    yield Finding("radio", "ok", text, figures=settings)
    of_time = [each for each in usrp.warnings if timing.TIME_KEY in each]
    for each in (each for each in usrp.warnings if each not in of_time):
        yield Finding("radio", "warning", each, "change the file, or run with that in mind")
    quiet = listen(array, node, usrp)
    yield advice.judge_input(quiet)

    is_half_duplex = array.settings["duplex"] == "half"
    ramped: Ramp | None = None
    if not transmit:
        yield Finding("levels", "skipped", "nothing is transmitted without --transmit")
    elif quiet.peak_dbfs > MOST_PEAK_DBFS:
        yield Finding("levels", "skipped", "nothing is transmitted while the input is so strong")
    else:
        wanted_db = node.settings["radio"].tx_gain
        ramped = ramp(array, node, usrp, wanted_db)
        most_rx_db = usrp.source.get_gain_range(0).stop()
        yield advice.judge_levels(node, ramped, wanted_db, settings["rx_gain_db"], most_rx_db)
        if not is_half_duplex:
            yield advice.judge_listening(array, ramped, quiet)

    sends_pilot = bool(ramped and ramped.levels.peak_dbfs <= MOST_PEAK_DBFS)
    of_switch = Finding("switch", "skipped", "timing it needs --transmit, at a safe level")
    try:
        if ramped and sends_pilot:
            usrp.sink.set_gain(ramped.gain_db, 0)
        if is_half_duplex and sends_pilot:
            of_switch = check_switch(array, node, usrp)
        trial = try_node(array, node, usrp, link, seconds, sends_pilot)
    finally:
        usrp.sink.set_gain(usrp.sink.get_gain_range(0).start(), 0)
    if is_half_duplex:
        yield of_switch
    if ramped:
        yield advice.judge_isolation(array, ramped, quiet, trial)
    if usrp.on_virtual_pace:
        yield Finding("lead", "skipped", "a virtual radio waits for its host, unless pace=wall")
    else:
        yield advice.judge_lead(array, trial)
    stream = advice.judge_stream(trial)
    yield stream
    yield from advice.judge_neighbours(array, node, trial, has_network=link is not None)
    if usrp.time_offset:
        yield timing.judge_time(usrp.time_offset, of_time, trial)
    yield from _check_phases(array, node, trial, sends_pilot)
    if usrp.on_virtual_pace:
        return
    if not sends_pilot or stream.verdict != "ok":
        yield Finding("least lead", "skipped", "it needs --transmit, and a stream with no faults")
        return
    # A round is not sent before its packet has come, nor goes on air before it is whole.
    packet_s = max(rx_frame(array, node.settings["radio"]) / array.sample_rate_hz, array.interval_s)
    leads_s = timing.find_least_lead(
        packet_s, array.lead_s, lambda lead_s: holds_lead(array, node, usrp, lead_s)
    )
    yield timing.judge_least_lead(array, *leads_s)


def _check_phases(
    array: ArrayFile, node: Node, trial: Trial, sends_pilot: bool
) -> Iterator[Finding]:
    assert trial.history
    if sends_pilot:
        yield timing.judge_drift(array, trial.history)
    else:
        yield Finding("drift", "skipped", "it needs the node's own pilot, and so --transmit")
    yield timing.judge_oscillator(array, node, trial, trial.history)
