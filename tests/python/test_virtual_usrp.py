# SPDX-License-Identifier: GPL-3.0-or-later
"""The virtual USRP under stock gr-uhd, with none of our blocks."""

import functools
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from isolation import isolated
from radio_runs import PROFILES

RATE_HZ = 1e6
CARRIER_HZ = 1e9
START_S = 0.01
# Perfect clocks and a clean receiver, so that what changes a phase is the transmitter.
CLEAN = "carrier=1e9,white_fm=0,walk_fm=0,start_offset=0,snr_db=150,dc_db=-inf,image_db=-inf"
COUNTERS = ["commands_run", "commands_late", "commands_lost", "commands_blocked", "lo_tunes"]


def open_radio(kind, arguments, channels=(0,)):
    from gnuradio import uhd

    stream = uhd.stream_args(cpu_format="fc32", channels=list(channels))
    block = getattr(uhd, f"usrp_{kind}")(f"type=virtual,{arguments}", stream)
    block.set_samp_rate(RATE_HZ)
    for port in range(len(channels)):
        block.set_center_freq(CARRIER_HZ, port)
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


def send_and_hear(arguments, tunes=(), length=40000, more_tags=None):
    """Radio a sends a carrier from START_S, with (sample, time, DSP offset) tunes. b listens."""
    import pmt
    from gnuradio import blocks, gr

    sink = open_radio("sink", f"serial=a,radios=2,{CLEAN},{arguments}")
    source = open_radio("source", "serial=b,profile=n2xx")
    tuned_hz = sink.set_center_freq(CARRIER_HZ).actual_dsp_freq
    tags = [stream_tag(0, "tx_time", pmt.make_tuple(pmt.from_uint64(0), pmt.from_double(START_S)))]
    tags += [stream_tag(at, "tx_command", timed_tune(t, tuned_hz + hz)) for at, t, hz in tunes]
    tags += more_tags() if more_tags else []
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
    [("b2xx", 0.001, False), ("n2xx", 0.009, True), ("n2xx", 0.011, False)],
)
def test_what_an_underflow_does_to_the_oscillator(profile, length_s, keeps_phase):
    arguments = f"profile={profile},underflow_at=0.02,fault_length={length_s}"
    heard, _ = isolated(send_and_hear, arguments, [(0, 0.012, 250), (1, 0.013, 0)])
    assert abs(heard[20500]) < 1e-6
    assert (abs(turned_deg(heard, 19000, 35000)) < 0.1) == keeps_phase


def new_stamp(ends_burst):
    """20 ms of samples in, the host skips 10 ms."""
    import pmt

    later = pmt.make_tuple(pmt.from_uint64(0), pmt.from_double(START_S + 0.03))
    ending = [stream_tag(19999, "tx_eob", pmt.PMT_T)] if ends_burst else []
    return [*ending, stream_tag(20000, "tx_time", later)]


def on_air(profile, fault, ends_burst):
    """In each 5 ms from the start."""
    tags = None if ends_burst is None else functools.partial(new_stamp, ends_burst)
    arguments = f"{PROFILES[profile]},{fault},reserve=1e-5"
    heard, _ = send_and_hear(arguments, length=45000, more_tags=tags)
    return "".join("#" if abs(sample) > 1e-4 else "." for sample in heard[12500::5000])


@pytest.mark.parametrize(
    ("profile", "fault", "ends_burst", "expected"),
    [
        ("b2xx", "underflow_at=0.02:0.004", None, "##.####"),
        ("rfnoc", "underflow_at=0.02:0.0001", None, "##....."),
        ("n3xx", "underflow_at=0.02:0.004", False, "##....."),
        ("x410", "underflow_at=0.02:0.004", True, "##....#"),
        ("n2xx", "lost_at=0.02:0.004", None, "##.####"),
    ],
)
def test_only_a_new_burst_brings_an_rfnoc_radio_back(profile, fault, ends_burst, expected):
    assert isolated(on_air, profile, fault, ends_burst) == expected


def send_a_ramp(arguments):
    from gnuradio import blocks, gr

    sink = open_radio("sink", f"serial=a,radios=2,head_start=0,{CLEAN},{arguments}")
    head, heard = blocks.head(gr.sizeof_gr_complex, 30000), blocks.vector_sink_c()
    graph = gr.top_block()
    graph.connect(blocks.vector_source_c(np.arange(50000) / 50000), sink)
    graph.connect(open_radio("source", "serial=b"), head, heard)
    graph.run()
    level = np.abs(heard.data())
    return (level[25000] - level[5000]) / (level[5000] - level[4000]) * 1000 - 20000


def test_a_lost_packet_moves_the_rest_of_an_rfnoc_burst():
    moved = isolated(send_a_ramp, "profile=rfnoc,lost_at=0.01:0.001,reserve=0.005")
    assert 1000 <= moved <= 1256


def hear_a_carrier(tx_arguments, rx_arguments, offset_hz=0.0, lo_offset_hz=0.0):
    """With the carrier's offset taken out, by the receiver's own time stamps."""
    import pmt
    from gnuradio import blocks, gr, uhd

    sink = open_radio("sink", f"serial=a,radios=2,{CLEAN},{tx_arguments}")
    source = open_radio("source", f"serial=b,{rx_arguments}")
    sink.set_center_freq(uhd.tune_request(CARRIER_HZ, offset_hz))
    request = uhd.tune_request(CARRIER_HZ, lo_offset_hz)
    if not lo_offset_hz:
        request.dsp_freq_policy, request.dsp_freq = uhd.tune_request.POLICY_MANUAL, 0.0
    source.set_center_freq(request)
    head, heard = blocks.head(gr.sizeof_gr_complex, 30000), blocks.vector_sink_c()
    graph = gr.top_block()
    graph.connect(blocks.vector_source_c([0.5] * 50000), sink)
    graph.connect(source, head, heard)
    graph.run()
    time_s = np.arange(30000) / RATE_HZ
    for tag in (tag for tag in heard.tags() if str(tag.key) == "rx_time"):
        time_s[tag.offset :] += sum(pmt.to_python(tag.value)) - time_s[tag.offset]
    missed_hz = sink.get_center_freq() - source.get_center_freq()
    return np.array(heard.data()) * np.exp(-2j * np.pi * missed_hz * time_s)


@pytest.mark.parametrize("lo_offset_hz", [0, 123456.7])
def test_an_overflow_zeroes_the_receivers_digital_oscillator(lo_offset_hz):
    heard = isolated(hear_a_carrier, "", "overflow_at=0.01:0.003", 0, lo_offset_hz)
    assert (abs(turned_deg(heard, 5000, 25000)) > 0.01) == bool(lo_offset_hz)


def test_the_front_ends_flaws():
    level = 0.5 * 10 ** (-45 / 20)
    heard = isolated(hear_a_carrier, "lo_leakage_db=-26", "roll_off_db=6", 250e3)[10000:]
    lines = np.sort(np.abs(np.fft.fft(heard)))[-2:] / len(heard)
    assert lines[1] == pytest.approx(level, rel=0.15)
    assert lines[0] / lines[1] == pytest.approx(0.1 * 0.75, rel=0.02)
    heard = isolated(hear_a_carrier, "", "dc_notch=200")
    assert abs(heard[-1]) < 0.02 * level
    heard = isolated(hear_a_carrier, "warm_up_deg=6000", "")
    assert turned_deg(heard, 5000, 25000) == pytest.approx(2, abs=0.02)


def hear_through_the_switch():
    """b sends a carrier throughout. a has a burst from 10 ms: 2 ms of a tone, and 2 of zeros."""
    import pmt
    from gnuradio import blocks, gr, uhd

    own = f"serial=a,radios=2,reserve=1e-5,switch_settling_s=2e-4,gain_spread_db=0,{CLEAN}"
    sink, source = open_radio("sink", own), open_radio("source", own)
    source.set_antenna("TX/RX")
    source.set_start_time(uhd.time_spec(0.005))
    times = [pmt.make_tuple(pmt.from_uint64(0), pmt.from_double(t)) for t in (START_S, 0.05)]
    tags = [stream_tag(0, "tx_time", times[0]), stream_tag(3999, "tx_eob", pmt.PMT_T)]
    tags.append(stream_tag(4000, "tx_time", times[1]))
    tone = 0.5 * 1j ** np.arange(2000)
    head, heard = blocks.head(gr.sizeof_gr_complex, 20000), blocks.vector_sink_c()
    graph = gr.top_block()
    graph.connect(blocks.vector_source_c([*tone, *np.zeros(3000)], False, 1, tags), sink)
    graph.connect(blocks.vector_source_c([0.5] * 30000), open_radio("sink", "serial=b"))
    graph.connect(source, head, heard)
    graph.run()
    spectra = np.abs(np.fft.fft(np.reshape(heard.data(), (-1, 20)))) / 20 / 0.5
    return 20 * np.log10(spectra[:, [0, 5]] + 1e-12) + 45


def test_a_receiver_on_the_sending_port_hears_only_leaks_during_a_burst():
    other_db, own_db = isolated(hear_through_the_switch).T
    at = {ms: round((ms - 5) * 50) for ms in (9, 10.09, 11, 13, 14.09, 15)}
    assert other_db[[at[9], at[13], at[15]]] == pytest.approx([0, -40, 0], abs=0.1)
    assert own_db[at[11]] == pytest.approx(30, abs=0.1)
    assert 22 < own_db[at[10.09]] < 26 and -8 < other_db[at[14.09]] < -4  # half settled


def phases_between_channels(profile, is_timed):
    """In degrees, as two channels hear one carrier: after each of three tunes."""
    from gnuradio import blocks, gr, uhd

    air = f"channels=2,{CLEAN}"
    source = open_radio("source", f"serial=a,{air},{PROFILES[profile]}", (0, 1))
    graph = gr.top_block()
    graph.connect(blocks.vector_source_c([0.5], True), open_radio("sink", "serial=b"))
    found = []
    for _ in range(3):
        if is_timed:
            source.set_command_time(source.get_time_now() + uhd.time_spec(0.01))
        for port in (0, 1):
            source.set_center_freq(CARRIER_HZ, port)
        source.clear_command_time()
        product, latest = blocks.multiply_conjugate_cc(), blocks.probe_signal_c()
        wires = [((source, port), (product, port)) for port in (0, 1)] + [(product, latest)]
        for wire in wires:
            graph.connect(*wire)
        graph.start()
        while abs(heard := latest.level()) < 1e-6:  # The sender may start after the receiver.
            time.sleep(0.01)
        graph.stop()
        graph.wait()
        for wire in wires:
            graph.disconnect(*wire)
        found.append(heard)
    return np.degrees(np.angle(np.array(found) / found[0]))


@pytest.mark.parametrize(
    ("profile", "is_timed", "repeats"),
    [("b2xx", False, True), ("rfnoc", False, False), ("x410", True, True)],
)
def test_what_a_tune_does_to_the_phase_between_channels(profile, is_timed, repeats):
    moved_deg = isolated(phases_between_channels, profile, is_timed)
    assert (np.abs(moved_deg).max() < 0.1) == repeats


def stream_two_and_one(arguments, rx_channels):
    sink = open_radio("sink", f"channels=2,{arguments}", (0, 1))
    source = open_radio("source", f"channels=2,{arguments}", rx_channels)
    try:
        sink.start()
        source.start()
    except RuntimeError as error:
        return str(error)
    return f"{sink.get_clock_rate() / 1e6:g} MHz"


def stream_each(cases):
    return [stream_two_and_one(f"air=case{n},{case}", rx) for n, (case, rx) in enumerate(cases)]


def test_a_b210_streams_two_channels_only_both_ways_and_at_half_its_clock():
    cases = [("", (0,)), ("master_clock_rate=32e6", (0, 1)), ("", (0, 1)), ("profile=rfnoc", (1,))]
    uneven, too_fast, *fine = isolated(stream_each, cases)
    assert "cannot stream two channels one way and one the other" in uneven
    assert "30.72 MHz at most" in too_fast
    assert fine == ["16 MHz", "200 MHz"]


def receive_times(arguments, count):
    import pmt
    from gnuradio import blocks, gr

    head, heard = blocks.head(gr.sizeof_gr_complex, count), blocks.vector_sink_c()
    graph = gr.top_block()
    graph.connect(open_radio("source", arguments), head, heard)
    graph.run()
    tags = [tag for tag in heard.tags() if str(tag.key) == "rx_time"]
    return [(tag.offset, *pmt.to_python(tag.value)) for tag in tags]


@pytest.mark.parametrize(("profile", "restart_s"), [("b2xx", 0), ("n3xx", 0.05)])
def test_an_overflow_leaves_a_gap_in_device_time(profile, restart_s):
    arguments = f"profile={profile},time_offset=1800000000.25,overflow_at=0.01:0.003,spp=100"
    (_, *start), (offset, *resumed) = isolated(receive_times, arguments, 20000)
    assert start == [1800000000, pytest.approx(0.25, abs=1e-9)]
    assert 10000 <= offset < 10100
    assert resumed[0] == 1800000000
    assert 0.01 < (resumed[1] - 0.253 - restart_s) * RATE_HZ - offset < 0.99  # off the grid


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
    bad += ["radios=0", "time_offset=nan", "fault_length=1e99", "slot=32", "lost_at=x"]
    for argument, text in zip(bad, isolated(refusals, bad), strict=True):
        assert f"virtual USRP: {argument} is not" in text
