# SPDX-License-Identifier: GPL-3.0-or-later
"""The checks that open one node's radio and its port. No other radio is looked for."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from .. import blocks
from ..array_file import ArrayFile, Node
from ..errors import InputError
from ..radio.block import lone_radio
from ..radio.usrp import Usrp
from . import advice
from .finding import Finding
from .levels import MOST_PEAK_DBFS, Ramp, listen, ramp
from .trial import try_node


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
    usrp = Usrp(array, node, replace(radio, tx_gain=None))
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
    quiet = listen(array, node, usrp)
    yield advice.judge_input(quiet)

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
        yield advice.judge_listening(array, ramped, quiet)

    sends_pilot = bool(ramped and ramped.levels.peak_dbfs <= MOST_PEAK_DBFS)
    try:
        if ramped and sends_pilot:
            usrp.sink.set_gain(ramped.gain_db, 0)
        trial = try_node(array, node, usrp, link, seconds, sends_pilot)
    finally:
        usrp.sink.set_gain(usrp.sink.get_gain_range(0).start(), 0)
    if ramped:
        yield advice.judge_isolation(array, ramped, quiet, trial)
    if usrp.on_virtual_pace:
        yield Finding("lead", "skipped", "a virtual radio waits for its host, unless pace=wall")
    else:
        yield advice.judge_lead(array, trial)
    yield advice.judge_stream(trial)
    yield from advice.judge_neighbours(array, node, trial, has_network=link is not None)
