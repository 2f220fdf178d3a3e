# SPDX-License-Identifier: GPL-3.0-or-later
"""Half duplex through stock gr-uhd. half_duplex_radios.py has the cases at full length."""

import numpy as np
import pytest
from gnuradio.dpasync import InputError, blocks
from gnuradio.dpasync.array_file import parse_array
from half_duplex_radios import run_case
from isolation import isolated
from radio_faults import judge
from radio_runs import PROFILES, array_text, finish, radio, start, write_array


def test_one_radio_of_each_profile_holds_its_phase():
    outcome = isolated(run_case, list(PROFILES), "bench", 7, 0.3)
    assert outcome.meets("bench"), outcome


def test_a_late_rfnoc_radio_gets_back_into_its_slots():
    (outcome,) = judge("rfnoc", 1000, [[("late", 0.9, 0.03)]], "half")
    assert outcome.passes, outcome


@pytest.mark.parametrize(
    ("keys", "cause"),
    [({"actuator": "uhd"}, "actuator: must be host"), ({"lo_offset": "1 MHz"}, "must be 0")],
)
def test_the_digital_oscillator_is_refused(keys, cause):
    with pytest.raises(InputError, match=f"{cause} in half duplex, since each burst zeroes"):
        parse_array(array_text(radio(**keys), duplex="half"))
    array = parse_array(array_text(radio(), duplex="half"))
    with pytest.raises(InputError, match="so tune that to 0 Hz"):
        blocks.array_node(array, "a", radio=blocks.radio_options(dsp_freq_hz=17.0))


def test_another_port_for_the_receiver_is_refused(tmp_path):
    path = write_array(tmp_path, radio(rx_antenna="RX2"), duplex="half")
    assert "half duplex receives where it sends, on TX/RX" in start("run", path).communicate()[1]


def test_the_doctor_times_a_slow_switch_and_proposes_guards(tmp_path):
    slow = radio("delay=12.2e-6,switch_settling_s=60e-6,tx_error=30", tx_gain="6 dB")
    path = write_array(tmp_path, [slow] * 2, duplex="half")
    result = finish(
        start("doctor", path, "--node", "a", "--transmit", "--seconds", 0.1, "--json"), 1
    )
    (found,) = (each["figures"] for each in result["findings"] if each["check"] == "switch")
    assert found["delay_s"] == pytest.approx(2 * 12.2e-6, abs=0.3e-6)
    assert found["rise_s"] == pytest.approx(60e-6, abs=4e-6)
    assert result["proposal"]["frame.guard"] in ("75 µs", "76 µs", "77 µs")
    assert 84 <= int(result["proposal"]["frame.settling"].split()[0]) <= 96


def test_a_late_click_and_bursts_that_lose_their_phase_are_measured():
    from gnuradio.dpasync.doctor.switch import time_switch

    chance, tone = np.random.default_rng(1), np.exp(2j * np.pi * 0.05 * np.arange(1000))
    phases_deg = chance.normal(0, 5, 16)
    gains = 0.1 * (-1) ** np.arange(16) * np.exp(1j * np.radians(phases_deg))
    heard = np.outer(gains, np.concatenate([tone, 0 * tone, tone, np.zeros(3000)]))
    heard[:, 3000:3040] += 0.01
    heard += 1e-4 * chance.normal(size=heard.shape)
    found = time_switch(heard, tone, 1e6)
    assert (found.rise_s, found.fall_s) == pytest.approx((0, 41e-6), abs=1e-6)
    assert found.phase_scatter_deg == pytest.approx(np.diff(phases_deg).std() / 2**0.5, rel=0.02)
    heard[5] *= 0.01
    assert time_switch(heard, tone, 1e6) is None


def test_init_gives_radios_half_duplex_unless_told_otherwise(dpasync):
    radios = ["--radio", "type=virtual,serial=a", "--radio", 'serial=b",type=virtual']
    array = parse_array(dpasync("init", *radios).stdout)
    assert (array.settings["duplex"], array.lead_s) == ("half", 0.01)
    assert [node.settings["radio"].args["serial"] for node in array.nodes] == ["a", 'b"']
    cabled = parse_array(dpasync("init", *radios, "--duplex", "full").stdout).settings
    assert (cabled["duplex"], cabled["time_transfer"]) == ("full", True)
