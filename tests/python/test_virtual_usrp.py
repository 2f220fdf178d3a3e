# SPDX-License-Identifier: GPL-3.0-or-later
"""The virtual USRP under stock gr-uhd, with none of our blocks."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from isolation import isolated

RATE_HZ = 1e6
CARRIER_HZ = 1e9
START_S = 0.01
# Perfect clocks and a clean receiver, so that what changes a phase is the transmitter.
CLEAN = "carrier=1e9,white_fm=0,walk_fm=0,start_offset=0,snr_db=150,dc_db=-inf,image_db=-inf"
COUNTERS = ["commands_run", "commands_late", "commands_lost", "commands_blocked", "lo_tunes"]


def open_radio(kind, arguments):
    from gnuradio import uhd

    stream = uhd.stream_args(cpu_format="fc32", channels=[0])
    block = getattr(uhd, f"usrp_{kind}")(f"type=virtual,{arguments}", stream)
    block.set_samp_rate(RATE_HZ)
    block.set_center_freq(CARRIER_HZ)
    return block


def stream_tag(offset, key, value):
    import pmt
    from gnuradio import gr

    return gr.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))


def timed_tune(time_s, dsp_hz):
    import pmt

    tune = pmt.to_pmt({"rf_freq_policy": "N", "dsp_freq_policy": "M", "dsp_freq": dsp_hz})
    when = pmt.cons(pmt.from_uint64(0), pmt.from_double(time_s))
    return pmt.dict_add(
        pmt.dict_add(pmt.make_dict(), pmt.intern("mtune"), tune), pmt.intern("time"), when
    )


def send_and_hear(arguments, tunes=(), length=40000):
    """Radio a sends a carrier from START_S, with (sample, time, DSP offset) tunes. b listens."""
    import pmt
    from gnuradio import blocks, gr

    sink = open_radio("sink", f"serial=a,radios=2,{CLEAN},{arguments}")
    source = open_radio("source", "serial=b,profile=n2xx")
    tuned_hz = sink.set_center_freq(CARRIER_HZ).actual_dsp_freq
    tags = [stream_tag(0, "tx_time", pmt.make_tuple(pmt.from_uint64(0), pmt.from_double(START_S)))]
    tags += [stream_tag(at, "tx_command", timed_tune(t, tuned_hz + hz)) for at, t, hz in tunes]
    head, heard = blocks.head(gr.sizeof_gr_complex, length), blocks.vector_sink_c()
    graph = gr.top_block()
    graph.connect(blocks.vector_source_c([0.5] * length, False, 1, tags), sink)
    graph.connect(source, head, heard)
    lo_tunes = sink.get_mboard_sensor("lo_tunes").to_real()
    offset_hz = sink.get_center_freq() - source.get_center_freq()
    graph.run()
    counters = {name: sink.get_mboard_sensor(name).to_real() for name in COUNTERS}
    counters["lo_tunes"] -= lo_tunes
    untuned = np.exp(-2j * np.pi * offset_hz * np.arange(length) / RATE_HZ)
    return np.array(heard.data()) * untuned, counters


def turned_deg(heard, start, end):
    return np.degrees(np.angle(heard[end] / heard[start]))


@pytest.mark.parametrize("profile", ["b2xx", "n2xx"])
def test_a_timed_tune_turns_the_phase_from_its_sample(profile):
    heard, counters = isolated(send_and_hear, f"profile={profile}", [(0, 0.02, 50), (1, 0.021, 0)])
    assert abs(heard[9900]) < 1e-6
    assert 20 * np.log10(abs(heard[10100]) / 0.5) == pytest.approx(-45, abs=1)
    assert turned_deg(heard, 10100, 19980) == pytest.approx(0, abs=0.01)
    assert turned_deg(heard, 10100, 20500) == pytest.approx(9, abs=0.01)
    assert turned_deg(heard, 10100, 39000) == pytest.approx(18, abs=0.01)
    assert counters == dict.fromkeys(COUNTERS, 0) | {"commands_run": 2}


def test_rfnoc_zeroes_its_phase_on_a_write_and_loses_writes_beyond_32():
    tunes = [(n, 0.02 + n * 1e-4, 100 * (n + 1)) for n in range(40)]
    heard, counters = isolated(send_and_hear, "profile=rfnoc", tunes)
    # An oscillator that kept its phase would draw a parabola, bending by 3.6° a step.
    phases_deg = np.degrees(np.unwrap(np.angle(heard[20050:23000:100])))
    assert np.abs(np.diff(phases_deg, 2)).max() < 0.3
    assert np.ptp(phases_deg) > 10
    assert (counters["commands_run"], counters["commands_lost"]) == (32, 8)


def test_a_full_queue_blocks_and_a_late_command_runs_silently():
    tunes = [(n, 0.02 + n * 1e-4, n + 1) for n in range(4)] + [(20000, 0.001, 0)]
    _, counters = isolated(send_and_hear, "profile=b2xx", tunes)
    assert counters["commands_blocked"] >= 1
    assert (counters["commands_run"], counters["commands_late"]) == (5, 1)


@pytest.mark.parametrize(
    ("profile", "length_s", "keeps_phase"),
    [("b2xx", 0.001, False), ("n2xx", 0.009, True), ("n2xx", 0.011, False), ("rfnoc", 0.011, True)],
)
def test_what_an_underflow_does_to_the_oscillator(profile, length_s, keeps_phase):
    arguments = f"profile={profile},underflow_at=0.02,fault_length={length_s}"
    heard, _ = isolated(send_and_hear, arguments, [(0, 0.012, 250), (1, 0.013, 0)])
    assert abs(heard[20500]) < 1e-6
    assert (abs(turned_deg(heard, 19000, 35000)) < 0.1) == keeps_phase


def receive_times(arguments, count):
    import pmt
    from gnuradio import blocks, gr

    head, heard = blocks.head(gr.sizeof_gr_complex, count), blocks.vector_sink_c()
    graph = gr.top_block()
    graph.connect(open_radio("source", arguments), head, heard)
    graph.run()
    tags = [tag for tag in heard.tags() if str(tag.key) == "rx_time"]
    return [(tag.offset, *pmt.to_python(tag.value)) for tag in tags]


def test_an_overflow_leaves_a_gap_in_device_time():
    arguments = "time_offset=1800000000.25,overflow_at=0.01,fault_length=0.003,spp=100"
    (_, *start), (offset, *resumed) = isolated(receive_times, arguments, 20000)
    assert start == [1800000000, pytest.approx(0.25, abs=1e-9)]
    assert 10000 <= offset < 10100
    assert resumed == [1800000000, pytest.approx(0.253 + offset / RATE_HZ, abs=1e-9)]


def send_for_ever(air):
    from gnuradio import blocks, gr

    graph = gr.top_block()
    graph.connect(blocks.vector_source_c([0.5], True), open_radio("sink", f"serial=a,{air}"))
    graph.run()


def hear_a_process_that_dies(air):
    from gnuradio import blocks, gr

    script = f"import test_virtual_usrp as test; test.send_for_ever({air!r})"
    sender = subprocess.Popen([sys.executable, "-c", script], cwd=Path(__file__).parent)
    try:
        level = blocks.probe_signal_c()
        graph = gr.top_block()
        graph.connect(open_radio("source", f"serial=b,{air}"), level)
        graph.start()
        while abs(level.level()) < 1e-3 and sender.poll() is None:
            time.sleep(0.01)
        heard = abs(level.level())
        refusals = [refusal(f"serial=a,{air}"), refusal(f"serial=c,{air},seed=2")]
    finally:
        sender.kill()
    while abs(level.level()) > 1e-6:  # for ever, if time still waits for the dead radio
        time.sleep(0.01)
    graph.stop()
    graph.wait()
    return heard, refusals


def test_radios_share_an_air_across_processes_and_outlive_each_other():
    name = f"test-{os.getpid()}"
    heard, refusals = isolated(hear_a_process_that_dies, f"air={name},radios=2,{CLEAN}")
    assert 20 * np.log10(heard / 0.5) == pytest.approx(-45, abs=1)
    assert f"radio a on the air {name} is already in use" in refusals[0]
    assert f"seed=2 differs from the air {name}" in refusals[1]
    assert not Path(f"/dev/shm/dpasync-air-{name}").exists()


def be_killed(air):
    radio = open_radio("source", air)
    print("opened at", radio.get_samp_rate(), file=sys.stderr, flush=True)
    os.kill(os.getpid(), signal.SIGKILL)


def test_the_air_of_a_killed_process_is_removed_by_the_next():
    name = f"killed-{os.getpid()}"
    with pytest.raises(AssertionError, match="opened at"):
        isolated(be_killed, f"air={name}")
    assert isolated(refusals, [""]) == ["accepted"]
    assert not Path(f"/dev/shm/dpasync-air-{name}").exists()


def refusal(arguments):
    try:
        open_radio("source", arguments)
    except (RuntimeError, ValueError) as error:
        return str(error)
    return "accepted"


def refusals(arguments):
    return [refusal(each) for each in arguments]


def test_bad_device_arguments_are_named():
    bad = ["profile=x300", "air=../x", "sed=1", "spp=0", "spp=-1", "pace=fast", "white_fm=abc"]
    bad += ["radios=0", "time_offset=nan", "fault_length=1e99", "slot=32"]
    for argument, text in zip(bad, isolated(refusals, bad), strict=True):
        assert f"virtual USRP: {argument} is not" in text
