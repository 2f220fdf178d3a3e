# SPDX-License-Identifier: GPL-3.0-or-later
"""Whole arrays on virtual USRPs, through stock gr-uhd, judged at the virtual antennas."""

import numpy as np
import pytest
from isolation import isolated
from radio_runs import array_text, open_session, radio, run, run_traced, times_floor, write_array

FAULT_S = 0.2
FIRST_TUNES = 2  # at power-on, and to the carrier


@pytest.mark.parametrize(
    ("profile", "actuator", "commands_a_second"),
    [
        ("b2xx", "host", 0),
        ("b2xx", "uhd", 2000),
        ("n2xx", "host", 0),
        ("n2xx", "uhd", 10000),
        ("rfnoc", "host", 0),
    ],
)
def test_each_profile_and_actuator_reaches_the_floor(
    tmp_path, profile, actuator, commands_a_second
):
    result = run(write_array(tmp_path, radio(f"profile={profile}", actuator=actuator)), 1)
    assert 1 <= times_floor(result) <= 1.3
    for counts in result["radios"].values():
        assert counts["commands_run"] == pytest.approx(commands_a_second, rel=0.003)
        assert counts["lo_tunes"] == FIRST_TUNES
        troubles = ["commands_late", "commands_lost", "commands_blocked", "underflows", "overflows"]
        assert [counts[name] for name in troubles] == [0] * len(troubles)


def turns_and_seconds(usrp):
    """Of one instant. Virtual time may still be moving between two reads."""
    before, counters = None, usrp.virtual_counters()
    while counters != before:
        before, counters = counters, usrp.virtual_counters()
    return np.array([counters["oscillator_turns"], counters["samples_sent"] / 1e6])


def host_and_oscillator_turns(actuator):
    """From 0.1 s to 0.3 s: the spread of the payload's phase in node a's TX stream, and the
    frequency that the virtual oscillator added."""
    from gnuradio import blocks

    with open_session(array_text(radio("profile=n2xx", actuator=actuator)), 0.3) as session:
        sent, usrp = blocks.vector_sink_c(), session.stations[0].usrp
        session.graph.top_block.connect(session.graph.nodes[0], sent)
        tuned_hz = usrp.actuator_options()["dsp_freq_hz"]
        missed_hz = usrp.sink.get_center_freq() - 1e9
        session.start()
        readings = []
        for seconds in (0.1, 0.3):
            session.run_until(seconds)
            readings.append(turns_and_seconds(usrp))
        correction_hz = session.graph.nodes[0].status()["freq_hz"] - missed_hz
    rounds = np.array(sent.data()[100_000:290_000]).reshape(-1, 100)
    payload_turns = np.unwrap(np.angle(rounds @ np.blackman(100))) / (2 * np.pi)
    turns, seconds = readings[1] - readings[0]
    return np.ptp(payload_turns), turns / seconds - tuned_hz, correction_hz


def test_with_uhd_the_oscillator_carries_the_correction_and_not_the_host():
    host_turns, oscillator_hz, correction_hz = isolated(host_and_oscillator_turns, "uhd")
    assert abs(correction_hz) > 500
    assert oscillator_hz == pytest.approx(correction_hz, rel=0.01)
    print(f"{correction_hz:.0f} Hz: {oscillator_hz:.1f} Hz, host {360 * host_turns:.2f}°")
    assert 360 * host_turns < 3

    host_turns, oscillator_hz, correction_hz = isolated(host_and_oscillator_turns, "host")
    assert oscillator_hz == pytest.approx(0, abs=0.05)
    assert host_turns == pytest.approx(0.19 * abs(correction_hz), rel=0.01)


def ports_and_turns():
    from gnuradio.dpasync.radio.usrp import Usrp

    with open_session(array_text(radio("profile=n2xx", actuator="uhd")), 0) as session:
        quick_port = session.stations[0].usrp.command_port()
    Usrp.command_port = lambda _: "command"
    return quick_port, host_and_oscillator_turns("uhd")


def test_run_has_a_port_of_its_own_but_the_stock_one_takes_the_same_commands():
    quick_port, (host_turns, oscillator_hz, correction_hz) = isolated(ports_and_turns)
    assert quick_port == "dsp_tune"
    assert oscillator_hz == pytest.approx(correction_hz, rel=0.01)
    assert 360 * host_turns < 3


def test_transmitters_tuned_off_their_own_receivers(tmp_path):
    radios = [radio(f"tx_error={error_hz}") for error_hz in (5, -5, 3.1, -1.7)]
    radios[1]["actuator"] = "uhd"
    assert times_floor(run(write_array(tmp_path, radios), 1)) <= 1.5


def test_a_reported_tuning_error_is_cancelled_without_the_own_pilot(tmp_path):
    radios = [radio("profile=rfnoc", lo_offset=f"{mhz} MHz") for mhz in (0, 2, 3, -7)]
    result = run(write_array(tmp_path, radios, simulation={"own_pilot_level": "off"}), 0.5)
    errors_hz = [each["tx_center_hz"] - each["rx_center_hz"] for each in result["radios"].values()]
    assert np.ptp(errors_hz) > 3
    assert times_floor(result) <= 1.3


def test_the_example_runs_with_radios_that_keep_the_time_of_day(repository, tmp_path):
    text = (repository / "examples/virtual_usrps.yml").read_text()
    for profile, fraction in [("b2xx", "0000033"), ("n2xx", "00002"), ("rfnoc", "0000507")]:
        text = text.replace(f"={profile}", f"={profile},time_offset=1800000000.{fraction}")
    (tmp_path / "array.yml").write_text(text)
    assert times_floor(run(tmp_path / "array.yml", 0.5)) <= 1.3


@pytest.mark.parametrize(
    ("fault", "length_s", "profile", "actuator", "counted"),
    [
        ("overflow", 0.0005, "b2xx", "uhd", "overflows"),
        ("overflow", 0.005, "b2xx", "uhd", "overflows"),
        ("overflow", 0.05, "rfnoc", "host", "overflows"),
        ("underflow", 0.0003, "b2xx", "uhd", "underflows"),
        ("underflow", 0.03, "n2xx", "host", "underflows"),
        ("late_command", 0.005, "b2xx", "uhd", "commands_late"),
        ("late_command", 0.002, "n2xx", "uhd", "commands_late"),
    ],
)
def test_the_beam_keeps_its_phase_through_a_fault(fault, length_s, profile, actuator, counted):
    arguments = f"profile={profile},{fault}_at={FAULT_S},fault_length={length_s}"
    # With an LO offset, an oscillator that is zeroed turns the beam under either actuator.
    faulty = radio(arguments, actuator=actuator, lo_offset="1.2345678 MHz")
    result, time_s, phase_deg = isolated(run_traced, array_text([faulty, *[radio()] * 3]), 0.5)
    assert result["locked"]
    assert result["radios"]["a"][counted] >= 1
    before, after = (
        phase_deg[(time_s > 0.1) & (time_s < FAULT_S)],
        phase_deg[time_s > FAULT_S + 0.2],
    )
    back_s = time_s[~(abs(phase_deg) < 5)][-1] - FAULT_S - length_s
    print(f"turned {after.mean() - before.mean():.2f}°; in phase {max(back_s, 0):.4f} s after")
    assert abs(after.mean() - before.mean()) < 1  # NaN, if it was still muted
    assert after.std() < 1.2 * before.std()
    # A wrong phase can go out only until the node has heard it, and a lead more.
    assert np.count_nonzero(abs(phase_deg) > 5) <= (0 if length_s > 0.002 else 20)


def state_after(text, seconds):
    with open_session(text, seconds) as session:
        session.start()
        session.run_until(seconds)
        return session.graph.nodes[0].status()["state"]


def test_the_status_says_muted_while_the_radio_stalls():
    radios = [radio("profile=n2xx,underflow_at=0.1,fault_length=0.05"), radio()]
    assert isolated(state_after, array_text(radios), 0.12) == "muted"


def test_an_overflow_shorter_than_the_lead_does_not_interrupt_the_beam(tmp_path):
    faulty = radio("overflow_at=0.2;0.3,fault_length=0.0004")
    result = run(write_array(tmp_path, [faulty, *[radio()] * 3]), 0.5)
    assert (result["radios"]["a"]["overflows"], result["radios"]["a"]["underflows"]) == (2, 0)
    assert times_floor(result) <= 1.3


def test_without_its_own_pilot_a_node_still_locks_again():
    radios = [radio("underflow_at=0.2", actuator="uhd"), *[radio()] * 3]
    text = array_text(radios, simulation={"own_pilot_level": "off"})
    result, time_s, phase_deg = isolated(run_traced, text, 1.5)
    # It cannot know of its jump until the radio's report, so the run may count as wrong. If its
    # paths are then left displaced, it is muted until they count as a phase break.
    assert {node["state"] for node in result["nodes"].values()} == {"locked"}
    assert phase_deg[time_s > FAULT_S + 1.2].std() < 0.6


def test_retune_lo_moves_the_lo_once_by_the_correction(tmp_path):
    radios = [radio(retune_lo=True), radio(retune_lo=True, actuator="uhd")]
    radios += [radio(), radio(actuator="uhd")]
    result = run(write_array(tmp_path, radios), 0.7)
    assert times_floor(result) <= 1.3
    a, b, c, d = result["radios"].values()
    assert [each["lo_tunes"] - FIRST_TUNES for each in (a, b, c, d)] == [1, 1, 0, 0]
    moves_hz = [each["tx_center_hz"] - 1e9 for each in (a, b, c, d)]
    assert moves_hz[2:] == pytest.approx([0, 0], abs=1.2)  # half the LO's step
    assert moves_hz[0] - moves_hz[1] == pytest.approx(1670, abs=20)  # as seed 1 sets them apart
