# SPDX-License-Identifier: GPL-3.0-or-later
"""dpasync doctor, on virtual radios and on made-up hosts."""

import json
import os

import numpy as np
import pytest
from gnuradio.dpasync.array_file import parse_array
from gnuradio.dpasync.array_file.radio import Radio
from gnuradio.dpasync.doctor import host
from hypothesis import given
from hypothesis import strategies as st
from isolation import isolated, namespace_command
from radio_runs import array_text, finish, radio, start, write_array

needs_namespace = pytest.mark.skipif(
    not namespace_command(), reason="its UDP ports need a network namespace"
)
DEAFENING = {"own_pilot_level": "32 dB", "regrowth": "-45 dB"}


def by_check(result):
    for finding in result["findings"]:
        assert bool(finding["fix"]) == (finding["verdict"] in ("warning", "failed"))
    return {finding["check"]: finding for finding in result["findings"]}


def examine_beside(path, other_path, options, exit_code):
    """Node a's findings while b runs, and what b then says of a."""
    other = start("run", other_path, "--node", "b", "--json", own_namespace=False)
    try:  # The air waits for both radios.
        doctor = ["doctor", path, "--node", "a", "--seconds", 0.2, "--json", *options]
        result = finish(start(*doctor, own_namespace=False), exit_code)
    finally:
        other.terminate()
    # It may be stopped before it has missed the doctor's pilot.
    return result, finish(other, None)["radios"]["b"]["links"]["a"]


def pair(name, arguments="", radios=2, **keys):
    return [radio(f"air={name}-{os.getpid()},radios={radios},{arguments}", **keys)] * 2


def test_without_an_array_it_checks_the_install_and_the_host(dpasync):
    findings = by_check(dpasync.json("doctor"))
    assert [findings[name]["verdict"] for name in ("blocks", "UHD", "GRC")] == ["ok"] * 3
    assert {"buffers", "priority", "CPU", "clock"} < set(findings)
    assert findings["radio"]["verdict"] == "skipped"


@needs_namespace
def test_it_hears_a_neighbour_without_transmitting_and_names_the_missing_one(tmp_path):
    path = write_array(tmp_path, [*pair("quiet"), pair("quiet")[0]], message_interval="1 ms")
    result, seen_by_b = isolated(examine_beside, path, path, [], 1)
    findings = by_check(result)
    assert findings["pilot of b"]["figures"]["snr_db"] == pytest.approx(30, abs=2)
    assert findings["messages of b"]["verdict"] != "failed"  # A busy machine may drop some.
    assert findings["pilot of c"]["verdict"] == findings["messages of c"]["verdict"] == "failed"
    assert findings["levels"]["verdict"] == "skipped"
    assert (seen_by_b["use"], seen_by_b["messages"]) == ("no pilot", 0)
    assert not seen_by_b["snr_db"]


@needs_namespace
def test_it_measures_a_deafening_leak_and_proposes_slots(tmp_path):
    radios = pair("deaf", tx_gain="20 dB")
    keys = {"payload_bandwidth": "200 kHz", "message_interval": "1 ms", "simulation": DEAFENING}
    path = write_array(tmp_path, radios, **keys)
    result, seen_by_b = isolated(examine_beside, path, path, ["--transmit"], 0)
    findings = by_check(result)
    # The air has 45 dB of path loss, and a radio's own signal is 32 dB stronger.
    assert findings["isolation"]["figures"]["isolation_db"] == pytest.approx(13, abs=1.5)
    assert findings["isolation"]["figures"]["leakage_db"] == pytest.approx(45, abs=3)
    gains_db = [step["tx_gain_db"] for step in findings["levels"]["figures"]["steps"]]
    assert gains_db == [0, 3, 6, 9, 12, 15, 18, 20]
    assert result["proposal"] == {"listening": "{every: 1.6 ms, length: 300 µs}"}
    assert seen_by_b["messages"] > 0


@needs_namespace
def test_the_ramp_stops_short_of_clipping_and_a_wrong_key_is_named(tmp_path):
    paths = []
    for name, gain in (("5a", "50 dB"), ("6b", "20 dB")):
        (tmp_path / name).mkdir()
        (tmp_path / name / "key").write_text(name * 32)
        keys = {"network": {"key_file": "key"}, "message_interval": "1 ms"}
        paths.append(write_array(tmp_path / name, pair("loud", tx_gain=gain), **keys))
    result, _ = isolated(examine_beside, *paths, ["--transmit"], 1)
    findings = by_check(result)
    peaks_dbfs = [step["peak_dbfs"] for step in findings["levels"]["figures"]["steps"]]
    assert -13 < max(peaks_dbfs) <= -10
    assert result["proposal"] == {"nodes.a.radio.tx_gain": "24 dB"}
    assert findings["listening"]["verdict"] == "ok"
    assert "fail authentication" in findings["network"]["text"]


@needs_namespace
def test_it_measures_drift_and_noise_and_its_files_serve(tmp_path, dpasync):
    """The transmitter is 0.25 Hz off its receiver, and both oscillators are ten times the usual."""
    q1, out = 8.47e-21, tmp_path / "found"
    radios = pair("noise", "tx_error=0.25,time_offset=1800000000", tx_gain="6 dB")
    (tmp_path / "key").write_text("5a" * 32)
    keys = {"message_interval": "1 ms", "network": {"key_file": "key"}}
    path = write_array(tmp_path, radios, simulation={"q1": q1, "snr": "50 dB"}, **keys)
    options = ["--transmit", "--seconds", 0.8, "--out", out]
    result, _ = isolated(examine_beside, path, path, options, 0)
    findings = by_check(result)
    assert findings["drift"]["figures"]["drift_deg_per_s"] == pytest.approx(90, abs=0.5)
    noise, true_deg = findings["oscillator"]["figures"], 360e9 * np.sqrt(q1 * 1e-3)
    assert noise["change_in_lead_deg"] == pytest.approx(true_deg, rel=0.15)
    assert noise["q1"] == pytest.approx(q1, rel=0.3)
    saved = (out / "report.json").read_text()
    assert json.loads(saved) == result and "5a5a" not in saved

    scene = {"oscillator": {"file": "found/oscillator.csv"}, "q1": noise["q1"]}
    errors_deg = []
    for simulation in (scene, {"q1": q1}):
        keys = json.loads(array_text([], simulation=simulation, lead="4 ms"))
        path.write_text(json.dumps(keys | {"nodes": {"a": {}, "b": {}}}))
        errors_deg.append(dpasync.json("run", path, "--seconds", 1)["phase_error_deg"])
    print(findings["drift"]["figures"], noise, true_deg, errors_deg)  # for the manual
    assert errors_deg[0] == pytest.approx(errors_deg[1], rel=0.25)


def test_a_stretch_ends_at_a_gap_a_silence_or_a_slipped_cycle():
    from gnuradio.dpasync.doctor.history import longest_stretch

    time_s = np.arange(1000) * 1e-3
    values = 5000 * time_s + np.sin(time_s * 2 * np.pi * 100)
    values[100], values[800:] = np.nan, values[800:] + 360
    kept = np.r_[:300, 305:1000]
    found = longest_stretch(time_s[kept], values[kept], 360)
    assert (found.seconds, found.slope) == pytest.approx((0.494, 5000), rel=1e-4)
    assert found.change_rms(0.005) == pytest.approx(2, rel=0.02)
    assert longest_stretch(time_s, time_s * np.nan, 360) is None


def test_drift_and_noise_beyond_what_a_node_can_follow_are_warned_of():
    from gnuradio.dpasync.doctor.history import History
    from gnuradio.dpasync.doctor.timing import judge_drift, judge_oscillator
    from gnuradio.dpasync.doctor.trial import Trial

    array = parse_array(array_text(radio()))
    walk_deg = np.random.default_rng(1).normal(0, 20, 500).cumsum()
    history = History(np.arange(500) * 1e-3, walk_deg, {"b": walk_deg / 360e9})
    trial = Trial({"b": {"q1": 1e-18, "q2": 0}}, {}, 0)
    assert judge_drift(array, history).verdict == "warning"
    assert judge_oscillator(array, array.node("a"), trial, history).verdict == "warning"


@pytest.mark.parametrize(("needed_s", "verdict"), [(3e-4, "ok"), (6e-3, "ok"), (8e-3, "warning")])
def test_the_least_lead_is_found_by_trying(needed_s, verdict):
    from gnuradio.dpasync.doctor.timing import find_least_lead, judge_least_lead

    failed_s, held_s = find_least_lead(1e-4, 0.01, lambda lead_s: lead_s >= needed_s)
    assert failed_s < needed_s <= held_s < 1.16 * failed_s
    array = parse_array(array_text(radio(), lead="10 ms"))
    assert judge_least_lead(array, failed_s, held_s).verdict == verdict


def holds(pace, lead_s):
    from gnuradio.dpasync.doctor.trial import holds_lead
    from gnuradio.dpasync.radio.block import lone_radio
    from gnuradio.dpasync.radio.usrp import Usrp

    radios = pair("leads", f"profile=rfnoc,pace={pace}", radios=1, rx_frame=8000)
    array = parse_array(array_text(radios, lead="40 ms", sample_rate="500 kHz", interval="1 ms"))
    node = array.node("a")
    return holds_lead(array, node, Usrp(array, node, lone_radio(array, node)), lead_s)


def test_a_lead_shorter_than_a_packet_does_not_hold():
    """Only virtual time can promise that a long one does."""
    assert not isolated(holds, "wall", 0.008)
    assert isolated(holds, "virtual", 0.05)


def test_a_radio_that_refuses_a_setting_is_a_finding(tmp_path):
    path = write_array(tmp_path, pair("refusing", tx_gain="90 dB"))
    findings = by_check(finish(start("doctor", path, "--node", "a", "--transmit", "--json"), 1))
    assert "tx_gain: the B210 (virtual) has 0 to 76 dB" in findings["radio"]["text"]
    assert "levels" not in findings


def test_the_lead_covers_a_radios_packets(tmp_path):
    """Only a lower bound holds on a busy machine."""
    radios = pair("wall", "pace=wall", radios=1, rx_frame=8000)
    path = write_array(tmp_path, radios, lead="50 ms", sample_rate="250 kHz", interval="1 ms")
    result = finish(start("doctor", path, "--node", "a", "--seconds", 1, "--json"), 1)
    findings = by_check(result)
    assert findings["lead"]["figures"]["shortest_safe_lead_s"] > 0.5 * 8000 / 250e3
    assert findings["time"]["figures"]["uncertainty_s"] > 7e-5  # half of its control's round trip


def test_requests_that_cannot_be_met_are_refused(dpasync, repository):
    virtual, simulated = (repository / f"examples/{n}.yml" for n in ("virtual_usrps", "two_nodes"))
    assert "tx_gain: is missing" in dpasync.refusal("doctor", virtual, "--node", "a", "--transmit")
    assert "needs an array file and --node" in dpasync.refusal("doctor", virtual, "--transmit")
    assert "needs an array file" in dpasync.refusal("doctor", "--node", "a")
    assert "radio: is missing" in dpasync.refusal("doctor", simulated, "--node", "a")
    assert "seconds must be" in dpasync.refusal("doctor", "--seconds", 0)


@given(st.floats(0, 90), st.floats(-120, 20), st.floats(-90, 0))
def test_the_ramp_keeps_its_limits(most_db, leak_dbfs, others_dbfs):
    from gnuradio.dpasync.doctor.levels import Levels, climb, decibels

    def hear_at(gain_db):
        peak = 10 ** ((leak_dbfs + gain_db) / 20) + 10 ** (others_dbfs / 20)
        return Levels(decibels(peak**2), None, -100)

    ramp = climb(0.0, most_db, hear_at)
    assert ramp.steps[0][0] == 0 and ramp.gain_db <= most_db
    for (before_db, _), (gain_db, levels) in zip(ramp.steps, ramp.steps[1:], strict=False):
        assert 0 < gain_db - before_db <= 3 and levels.peak_dbfs <= -10 + 1e-9
    assert ramp.is_complete or ramp.levels.peak_dbfs > -13


@pytest.mark.parametrize(
    ("behind_s", "verdict", "proposal"),
    [
        (0.4e-3, "ok", {}),
        (0.8e-3, "warning", {"lead": "1.5 ms"}),
        (6e-3, "failed", {"lead": "9.5 ms"}),
    ],
)
def test_a_short_lead_gets_a_proposal(behind_s, verdict, proposal):
    from gnuradio.dpasync.doctor.advice import judge_lead
    from gnuradio.dpasync.doctor.trial import Trial

    finding = judge_lead(parse_array(array_text(radio())), Trial({}, {}, behind_s))
    assert (finding.verdict, finding.proposal) == (verdict, proposal)


@pytest.mark.parametrize(
    ("counts", "verdict"),
    [
        ((90, 10, 0, 0), "ok"),
        ((70, 30, 0, 0), "warning"),
        ((70, 30, 30, 0), "ok"),  # overtaken, not lost
        ((0, 0, 0, 0), "failed"),
        ((1, 0, 0, 99), "failed"),
    ],
)
def test_lost_or_useless_messages_are_found(counts, verdict):
    from gnuradio.dpasync.doctor.advice import judge_messages

    link = dict(zip(("messages", "missed", "stale", "invalid"), counts, strict=True))
    link |= {"use": "active", "message_age_s": 0.001}
    assert judge_messages(parse_array(array_text(radio())).node("b"), link).verdict == verdict


def test_the_hosts_findings(tmp_path):
    x310 = Radio({"type": "x300"})
    assert host.check_buffers(x310, tmp_path).verdict == "skipped"
    (tmp_path / "rmem_max").write_text("212992\n")
    (tmp_path / "wmem_max").write_text("33554432\n")
    assert "sysctl -w net.core.rmem_max=25000000," in host.check_buffers(x310, tmp_path).fix
    assert host.check_buffers(Radio({"type": "b200"}), tmp_path).verdict == "skipped"
    (tmp_path / "cpu0/cpufreq").mkdir(parents=True)
    for governor, verdict in (("powersave", "warning"), ("performance", "ok")):
        (tmp_path / "cpu0/cpufreq/scaling_governor").write_text(f"{governor}\n")
        assert host.check_governor(tmp_path).verdict == verdict
    assert "rtprio" in host.check_priority(False).fix
    assert "chrony" in host.check_clock(None, needs_fine_time=False).fix
    assert "time_transfer" in host.check_clock(2e-3, needs_fine_time=True).fix
    assert host.check_clock(2e-3, needs_fine_time=False).verdict == "ok"
