# SPDX-License-Identifier: GPL-3.0-or-later
"""The array file's keys for a real room, and what `plan` makes of them."""

import json
from unittest.mock import MagicMock

import numpy as np
import pytest
from gnuradio import dpasync
from gnuradio.dpasync.array_file.load import parse_array
from gnuradio.dpasync.plan.outlook import foresee

BAND = "carrier: 915 MHz\nsample_rate: 2 MHz\n"
FOUR = "nodes: {a: , b: , c: , d: }\n"
RING = "nodes: {a: {hears: [d]}, b: {hears: [a]}, c: {hears: [b]}, d: {hears: [c]}}\n"
REAL = 'nodes: {a: {radio: "type=b200,serial=1"}, b: {radio: "type=b200,serial=2"}}\n'


@pytest.mark.parametrize(
    ("lines", "period_s", "length_s"),
    [
        ("", 0, 0),
        ("listening: no", 0, 0),
        ("listening: true", 1.6e-3, 0.3e-3),
        ("listening: true\ninterval: 0.2 ms", 3.2e-3, 0.6e-3),
        ("listening: {every: 4 ms, length: 0.5 ms}", 4e-3, 0.5e-3),
        ("time_transfer: true\npayload_bandwidth: 500 kHz", 1.6e-3, 0.3e-3),
    ],
)
def test_listening_slots(lines, period_s, length_s):
    settings = parse_array(f"{BAND}{FOUR}{lines}").config().settings
    assert (settings.slot_period_s, settings.slot_length_s) == pytest.approx((period_s, length_s))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("listening: {length: 0.1 ms}", r":4: listening: .*length"),
        ("listening: {every: 1 s}", r":4: listening: .*period"),
        ("time_transfer: true", r":4: time_transfer: .*bandwidth of at least \d+ kHz"),
        ("time_transfer: true\nlistening: false", r":4: time_transfer: .*listening slots"),
    ],
)
def test_slots_that_cannot_work_are_refused(lines, message):
    with pytest.raises(dpasync.InputError, match=message):
        parse_array(f"{BAND}{FOUR}{lines}")


def test_real_radios_get_defaults_for_usb_and_wifi():
    def timing(text):
        array = parse_array(BAND + text)
        return array.lead_s, array.config().settings.message_interval_s

    assert timing(REAL) == (10e-3, 5e-3)
    assert timing(f"{REAL}lead: 2 ms\nmessage_interval: 0") == (2e-3, 0)
    assert timing(REAL.replace("b200", "virtual")) == (1e-3, 0)


def test_two_way_pilots_are_gathered_beside_a_wide_payload():
    def sides(nodes):
        array = parse_array(f"{BAND}payload_bandwidth: 800 kHz\n{nodes}")
        return {node.pilot_hz > 0 for node in array.nodes}

    assert len(sides(FOUR)) == 1
    assert len(sides(RING)) == 2
    assert sides("nodes: {a: {pilot: -500 kHz}, b: , c: }") == {False}


@pytest.mark.parametrize(
    ("nodes", "warning"),
    [
        (FOUR, None),
        (RING, "a, b, c, d: no defence against a moving path"),
        ("nodes: {a: {pilot: -500 kHz}, b: {pilot: 600 kHz}}", "1.1 MHz apart"),
        (REAL, "a, b: no PPS"),
        (f"{REAL}time_transfer: true\npayload_bandwidth: 400 kHz", None),
    ],
)
def test_plan_warns_of_what_a_room_will_do(dpasync, tmp_path, nodes, warning):
    (tmp_path / "lab.yml").write_text(BAND + nodes)
    warnings = dpasync.json("plan", tmp_path / "lab.yml")["warnings"]
    assert [warning in text for text in warnings] == ([True] if warning else [])


@pytest.mark.parametrize("sign", [1, -1])
def test_an_offset_lo_keeps_its_images_in_the_band(sign):
    def load(offset_hz):
        radio = f"{{args: type=virtual, lo_offset: {sign * offset_hz}}}"
        nodes = f"nodes: {{a: {{pilot: 100k, radio: {radio}}}, b: {{pilot: 200k}}}}"
        return parse_array(f"{BAND}tolerance: 0\nband: [913 MHz, 917 MHz]\n{nodes}")

    edges_hz = sorted(915e6 + sign * np.array([-200e3, 1.98e6]))
    assert foresee(load(890e3)).occupied_hz == pytest.approx(edges_hz, abs=1)
    with pytest.raises(dpasync.InputError, match=r"nodes\.a\.radio\.lo_offset: .* outside band"):
        load(910e3)


def test_stages_wired_by_hand_refuse_slots():
    with pytest.raises(ValueError, match="Array Node"):
        dpasync.push_sum(parse_array(f"{BAND}{FOUR}listening: true"), "a")


@pytest.mark.parametrize("slots", [True, False])
def test_a_simulated_run_hears_its_own_regrowth(dpasync, tmp_path, slots):
    (tmp_path / "deaf.yml").write_text(
        f"{BAND}{FOUR}payload: qpsk\npayload_bandwidth: 600 kHz\nlistening: {slots}\n"
        "max_error: 1 deg\nsimulation: {own_pilot_level: 40 dB, regrowth: -35 dB}\n"
        "probe: {calibrate: 'off'}"  # Its codes go on through the slots: see docs/beam.md.
    )
    result = json.loads(dpasync("run", tmp_path / "deaf.yml", "--seconds", 0.3, "--json").stdout)
    assert (result["muted_fraction"] == 0) == slots


def test_run_warns_of_radios_that_have_only_their_hosts_clocks(monkeypatch):
    from gnuradio.dpasync.runner import on_radios

    monkeypatch.setattr(on_radios, "Session", MagicMock())  # so that no radio is looked for
    warnings = []
    dpasync.run(parse_array(BAND + REAL), node="a", warn=warnings.append)
    assert [text[:12] for text in warnings] == ["a, b: no PPS"]
