# SPDX-License-Identifier: GPL-3.0-or-later
"""A node whose radio stalls, loses packets or is set up wrongly: it recovers, or says why not."""

import os
import re

import numpy as np
import pytest
from gnuradio.dpasync import InputError
from gnuradio.dpasync.array_file import parse_array
from isolation import isolated
from radio_faults import judge, run_mixes
from radio_runs import PROFILES, array_text, open_session, radio, run, start, write_array


@pytest.mark.parametrize("profile", PROFILES)
def test_the_beam_comes_back_from_a_mix_of_faults(profile):
    """`./dev soak radios` runs a hundred on each."""
    for outcome in run_mixes(profile, seed=1001, count=1):
        assert outcome.passes, outcome


def test_a_host_that_catches_up_with_commands_is_not_kept_waiting():
    (outcome,) = judge("n2xx", 1001, [[("late", 0.45, 0.115)]], actuator="uhd")
    assert outcome.passes, outcome


def turns_without_an_own_pilot():
    from radio_runs import run_traced

    faulty = radio("overflow_at=0.1:0.003", actuator="uhd", lo_offset="1.2345678 MHz")
    text = array_text([faulty, radio()], simulation={"own_pilot_level": "off"})
    _, time_s, phase_deg = run_traced(text, 0.4)
    return phase_deg[time_s > 0.3].mean() - np.nanmean(phase_deg[time_s < 0.1])


def test_a_new_burst_needs_no_own_pilot_to_get_its_phase_back():
    assert abs(isolated(turns_without_an_own_pilot)) < 1


def overflows_with_room_for_one_round():
    """Each overflow ends at another place in a round."""
    times = ";".join(f"{0.02 + 0.03 * n}:{0.002 + 7e-6 * n}" for n in range(15))
    with open_session(array_text([radio(f"overflow_at={times}"), radio()]), 0.5) as session:
        session.graph.nodes[0].set_max_noutput_items(100)
        session.start()
        session.run_until(0.5)
        return session.graph.counts()[0]["overflows"]


def test_a_new_burst_does_not_wait_for_input_that_waits_for_it():
    """A round that ends one burst and opens the next has twice the output."""
    assert isolated(overflows_with_room_for_one_round) == 15


def test_a_radio_that_keeps_no_burst_going_ends_the_run(tmp_path):
    radios = [radio("profile=rfnoc,lost_at=" + ";".join(f"{n / 2}:0.4" for n in range(16)))]
    keys = {"sample_rate": "400 kHz", "interval": "1 ms", "lead": "10 ms", "tolerance": "0.1 ppm"}
    process = start("run", write_array(tmp_path, [*radios, radio()], **keys), "--seconds", 8)
    errors = process.communicate()[1]
    assert process.returncode == 2
    assert "nodes.a.radio.args: the radio has kept no burst going for 5 s" in errors


def test_a_b2xx_holds_the_default_lead_at_10_ms_per_second(tmp_path):
    path = write_array(tmp_path, [radio()] * 2, sample_rate="10 MHz", lead="10 ms")
    counts = run(path, 0.12)["radios"]["a"]
    assert (counts["overflows"], counts["underflows"], counts["bursts"]) == (0, 0, 1)


def test_a_rate_that_the_pll_just_misses_is_carried_through_an_overflow(tmp_path):
    now = "time_offset=1800000000"
    radios = [radio(f"{now},overflow_at=0.1:0.005"), radio(now)]
    process = start("run", write_array(tmp_path, radios, sample_rate="2.4 MHz"), "--seconds", 0.25)
    out, errors = process.communicate()
    assert process.returncode == 0, errors
    assert "misses sample_rate by -3.1e-09 of it" in errors
    assert float(re.search(r"([0-9.]+)° RMS", out)[1]) < 0.5


def refusal(text):
    with pytest.raises(InputError) as caught:
        open_session(text, 1)
    return str(caught.value)


@pytest.mark.parametrize(
    ("profile", "rate"), [("n2xx", "1.92 MHz"), ("x410", "1 MHz"), ("rfnoc", "250 kHz")]
)
def test_whatever_rate_or_clock_is_suggested_works(tmp_path, profile, rate):
    cause = isolated(refusal, array_text([radio(f"profile={profile}")] * 2, sample_rate=rate))
    nearest, clock = re.search(r"nearest is (\S+ [kM]S/s)(?:, or add (\S+))?", cause).groups()
    assert bool(clock) == (profile == "x410")
    radios = [radio(f"profile={profile},{clock or ''}")] * 2
    assert run(write_array(tmp_path, radios, sample_rate=rate if clock else nearest), 0.2)["locked"]


def test_clocks_that_disagree_lock_or_are_named(tmp_path):
    path = write_array(tmp_path, [radio("time_offset=1"), radio(), radio()])
    process = start("run", path, "--seconds", 0.3)
    errors = process.communicate()[1]
    assert process.returncode == 0 or "from node a's, b's is -1.000 s and c's is -1.000 s" in errors


def problems_with_stock_blocks(settings):
    from gnuradio import blocks, dpasync, gr, uhd

    problems = []
    for number, (rate_hz, center_hz, options) in enumerate(settings):
        source = uhd.usrp_source(
            f"type=virtual,air=stock{number}-{os.getpid()}", uhd.stream_args("fc32")
        )
        source.set_samp_rate(rate_hz)
        source.set_center_freq(center_hz)
        given = dpasync.radio_options() if options else None
        node = dpasync.array_node(parse_array(array_text(radio())), "a", radio=given)
        graph = gr.top_block()
        graph.connect(source, node, blocks.head(8, 1000), blocks.null_sink(8))
        graph.run()
        problems.append(node.problem())
    return problems


def test_usrp_blocks_that_contradict_the_array_file_stop_the_node():
    settings = [(2e6, 1e9, True), (1e6, 1.0001e9, False), (1e6, 1e9, True)]
    assert isolated(problems_with_stock_blocks, settings) == [
        "the radio runs at 2 MS/s, but the array file's sample_rate is 1 MS/s",
        "the radio is tuned to 1000.1 MHz, but the array file's carrier is 1000 MHz",
        "",
    ]
