# SPDX-License-Identifier: GPL-3.0-or-later
import re
import subprocess
import sys
import time

import numpy as np
import pmt
import pytest
from flowgraphs import (
    LEAD,
    RATE_HZ,
    WINDOW,
    Wired,
    air_ports,
    ports_of,
    received,
    samples_of,
    sink_for,
    staged_node,
    time_tag,
    times_of,
    two_nodes,
    wait_until,
    whole_node,
)
from gnuradio import blocks, dpasync, gr
from gnuradio.dpasync.array_file import parse_array

EPOCH_S = 1_800_000_000
each_wiring = pytest.mark.parametrize("make", [whole_node, staged_node])


@pytest.fixture(scope="module")
def four_nodes(repository):
    return (repository / "examples/four_nodes.yml").read_text()


@pytest.fixture(scope="module")
def pair_rx():
    return received(two_nodes(), 0.15)


def sources_of(streams, tags=((), ())):
    return [blocks.vector_source_c(rx, tags=t) for rx, t in zip(streams, tags, strict=True)]


def drive(array, sources):
    top, driver = gr.top_block(), dpasync.array(array)
    for source, port in zip(sources, ports_of(driver, array), strict=True):
        top.connect(source, port)
    sinks = [sink_for(top, port) for port in ports_of(driver, array)]
    top.run()
    return driver, sinks


@each_wiring
@pytest.mark.parametrize("more", ["", "message_interval: 0.3 ms\n"])
def test_port_wired_nodes_send_exactly_what_the_driver_does(four_nodes, make, more):
    array = parse_array(four_nodes + more)
    driver, sinks = drive(array, air_ports(array, 0.15))
    wired = Wired(array, air_ports(array, 0.15), make)
    for node, tx, sink in zip(array.nodes, wired.run(), sinks, strict=True):
        assert driver.status(node.name)["state"] == "locked"
        assert (
            wired.nodes[node.index].status()["error_deg"] == driver.status(node.name)["error_deg"]
        )
        assert len(tx) == 0.15 * RATE_HZ
        np.testing.assert_array_equal(tx, samples_of(sink))


@each_wiring
def test_buffer_sizes_change_nothing(pair_rx, make):
    usual = Wired(two_nodes(), sources_of(pair_rx), make).run()
    np.testing.assert_array_equal(Wired(two_nodes(), sources_of(pair_rx), make).run(277), usual)


@each_wiring
def test_windows_longer_than_a_default_buffer_flow(make):
    array = two_nodes("interval: 10 ms\n")
    assert [len(tx) for tx in Wired(array, air_ports(array, 0.1), make).run()] == [200000] * 2


def test_the_probe_scores_by_the_true_clocks(four_nodes):
    array = parse_array(four_nodes)
    top, driver = gr.top_block(), dpasync.array(array)
    right, wrong = dpasync.probe(array, seed=5), dpasync.probe(array, seed=6)
    scores = blocks.message_debug()
    top.msg_connect(right, "score", scores, "store")
    for index, source in enumerate(air_ports(array, 0.45, seed=5)):
        top.connect(source, (driver, index), (right, index))
        top.connect((driver, index), (wrong, index))
    top.run()
    score = right.score()
    assert 0.7 < score["phase_error_deg"] / score["floor_deg"] < 1.5
    assert score["coherent_gain"] > 0.999 and score["muted_fraction"] == 0
    assert score["start_s"] + score["scored_s"] == pytest.approx(0.45, abs=0.002)
    assert wrong.score()["phase_error_deg"] > 30
    assert scores.num_messages() == 5


@each_wiring
def test_time_comes_from_tags_and_a_gap_skips_whole_windows(pair_rx, make):
    cut, lost = 1000 * WINDOW + 70, 12 * WINDOW + 13
    streams = [np.delete(pair_rx[0], slice(cut, cut + lost)), pair_rx[1]]
    start = time_tag(0, EPOCH_S, 0.25)
    again = time_tag(5050, EPOCH_S, 0.25 + 5050 / RATE_HZ)
    resumed = time_tag(cut, EPOCH_S, 0.25 + (cut + lost) / RATE_HZ)
    tags = [[start, again, resumed], [start]]
    wired = Wired(two_nodes(), sources_of(streams, tags), make)
    tx = wired.run()

    assert times_of(wired.sinks[0]) == [
        (0, EPOCH_S, pytest.approx(0.25 + (WINDOW + LEAD) / RATE_HZ, abs=1e-12)),
        (1000 * WINDOW, EPOCH_S, pytest.approx(0.25 + (1014 * WINDOW + LEAD) / RATE_HZ, abs=1e-12)),
    ]
    assert len(tx[0]) == len(tx[1]) - 13 * WINDOW
    assert wired.nodes[0].status()["state"] == "locked"
    _, sinks = drive(two_nodes(), sources_of(streams, tags))
    assert times_of(sinks[0]) == times_of(wired.sinks[0])
    np.testing.assert_array_equal(samples_of(sinks[0]), tx[0])


def lone_node(rx, tags=(), **options):
    top, node = gr.top_block(), dpasync.array_node(two_nodes(), "a", **options)
    top.connect(blocks.vector_source_c(rx, tags=tags), node)
    return top, node, sink_for(top, node)


def test_time_that_goes_back_or_makes_no_sense_never_repeats_a_round(pair_rx):
    nonsense = [time_tag(300, 1, float("nan")), time_tag(310, 2**63, 0.0), time_tag(320, 0, 0.0)]
    nonsense[2].value = pmt.intern("noon")
    tags = [time_tag(0, 5, 0.0), *nonsense, time_tag(10 * WINDOW, 5, 6 * WINDOW / RATE_HZ)]
    top, _, sink = lone_node(pair_rx[0][: 30 * WINDOW], tags)
    top.run()
    assert len(sink.data()) == 26 * WINDOW
    assert len(times_of(sink)) == 1


def test_a_live_node_runs_without_its_neighbours_and_says_what_it_lacks(pair_rx):
    for rx, use in ((pair_rx[0], "no messages"), (np.zeros_like(pair_rx[0]), "no pilot")):
        top, node, sink = lone_node(rx)
        for junk in (pmt.PMT_T, pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(3, [1, 2, 3]))):
            node._post(pmt.intern("state_in"), junk)
        top.run()
        assert len(sink.data()) == len(rx)
        assert node.status()["state"] == "acquiring"
        assert node.status()["links"]["b"]["use"] == use


def test_a_node_in_step_goes_on_when_its_neighbour_ends(pair_rx):
    wired = Wired(two_nodes(), sources_of([pair_rx[0], pair_rx[1][: 700 * WINDOW]]))
    assert [len(tx) for tx in wired.run()] == [len(pair_rx[0]), 700 * WINDOW]
    assert wired.nodes[0].status()["links"]["b"]["messages"] == 700


def test_only_an_unwired_neighbour_is_named_and_waiting_nodes_can_be_stopped(repository):
    script = """if True:
        import sys, time
        from gnuradio import blocks, dpasync, gr
        top, source = gr.top_block(), blocks.vector_source_c([0] * 2000)
        a, b = (dpasync.array_node(sys.argv[1], name, keep_step=True) for name in "ab")
        for node in a, b:
            top.connect(source, node, blocks.null_sink(8))
        top.msg_connect(a, "state_out", b, "state_in")
        top.start(); time.sleep(0.05); top.stop(); top.wait()
        print("stopped", flush=True)
        source.rewind()
        top.run()
    """
    command = [sys.executable, "-c", script, repository / "examples/two_nodes.yml"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    before, _, after = result.stdout.partition("stopped")
    assert "going on without" not in before
    assert re.findall(r"going on without node (.)", after + result.stderr) == ["b"]


def test_status_comes_at_its_interval_and_at_each_change_of_state(pair_rx):
    wired, store = Wired(two_nodes(), sources_of(pair_rx)), blocks.message_debug()
    wired.nodes[0].set_status_interval(0.04)
    wired.top.msg_connect(wired.nodes[0], "status", store, "store")
    wired.run()
    reports = [pmt.to_python(store.get_message(i)) for i in range(store.num_messages())]
    first_locked = next(report for report in reports if report["state"] == "locked")
    assert first_locked["time_s"] == pytest.approx(first_locked["lock_time_s"], abs=2e-4)
    assert 4 <= len(reports) <= 5
    assert reports[1]["time_s"] - reports[0]["time_s"] == pytest.approx(0.04)
    assert reports[-1]["links"]["b"]["snr_db"] == pytest.approx(30, abs=5)


def payload_on_air(rx, make, payload, tags=((), ()), **options):
    """Node a's payload with its rotation taken out, and each sample's index, from lock on."""

    def send(source=None, on=True):
        wired = Wired(two_nodes(), sources_of(rx, tags), make, **options)
        wired.transmitters[0].set_payload_on(on)
        if source:
            wired.top.connect(source, (wired.transmitters[0], 1))
        return wired.run()[0]

    pilot = send(on=False)
    carrier = send() - pilot
    sent = send(payload)
    on_air = np.flatnonzero(np.abs(carrier[: len(sent)]) > 0.99 * np.abs(carrier).max())
    assert len(on_air) > 50000
    return (sent[on_air] - pilot[on_air]) / carrier[on_air], on_air + WINDOW + LEAD


def random_payload(count):
    return 0.5 * np.exp(2j * np.pi * np.random.default_rng(1).random(count))


@each_wiring
def test_the_payload_starts_on_time_and_ends_a_simulated_node(pair_rx, make):
    payload = random_payload(100_000)
    sent, index = payload_on_air(
        pair_rx, make, blocks.vector_source_c(payload), resample=False, payload_start_s=0.08
    )
    assert 260_000 - WINDOW <= index[-1] + 1 <= 260_000
    np.testing.assert_allclose(sent, np.r_[np.zeros(160_000), payload][index], atol=1e-4)


def test_a_resampled_payload_is_continuous_across_rounds(pair_rx):
    tone = 0.5 * np.exp(2j * np.pi * 0.01 * np.arange(320_000))
    sent, index = payload_on_air(pair_rx, whole_node, blocks.vector_source_c(tone))
    # The array's clock leaves the node's by under a sample in this time.
    residue = sent / tone[index]
    assert np.abs(residue - 1).max() < 2 * np.pi * 0.01
    assert np.abs(np.diff(residue)).max() < 2e-3


def test_a_late_node_skips_whole_periods_of_a_repeating_payload(pair_rx):
    payload, tags = random_payload(7001), [[time_tag(0, EPOCH_S, 0.0)]] * 2
    source = blocks.vector_source_c(payload, repeat=True)
    sent, index = payload_on_air(
        pair_rx, whole_node, source, tags, resample=False, payload_period=7001
    )
    np.testing.assert_allclose(sent, payload[(index + EPOCH_S * 2_000_000) % 7001], atol=1e-4)


def test_a_live_node_keeps_its_pilot_on_when_the_payload_stops(pair_rx):
    top, node, sink = lone_node(pair_rx[0])
    top.connect(blocks.vector_source_c([1] * 10), (node, 1))
    top.run()
    assert len(sink.data()) == len(pair_rx[0])
    assert np.abs(samples_of(sink)).min() > 0.01


def test_the_streams_between_stages_read_as_numpy_records(pair_rx):
    top, array = gr.top_block(), two_nodes()
    stages = [dpasync.tone_estimator(array, "a"), dpasync.em_kalman_filter(array, "a")]
    stages.append(dpasync.push_sum(array, "a"))
    top.connect(blocks.vector_source_c(pair_rx[0]), *stages)
    types = [dpasync.tone_dtype, dpasync.link_dtype, dpasync.correction_dtype]
    sinks = [blocks.vector_sink_b(dtype.itemsize) for dtype in types]
    for stage, sink in zip(stages, sinks, strict=True):
        top.connect(stage, sink)
    top.run()
    tones, links, corrections = (
        np.frombuffer(bytes(sink.data()), dtype) for sink, dtype in zip(sinks, types, strict=True)
    )
    starts = np.arange(0, len(pair_rx[0]), WINDOW)
    np.testing.assert_array_equal(tones["sample"], np.repeat(starts, 2))
    np.testing.assert_array_equal(corrections["sample"], starts + WINDOW + LEAD)
    assert tones["present"][-1] and links["settled"][-1]
    measured_hz = tones["offset_hz"][1001::2].mean()
    assert links["rate"][-1] * array.carrier_hz == pytest.approx(measured_hz, abs=10)


def test_stages_that_were_given_different_nodes_stop(four_nodes):
    array, top = parse_array(four_nodes), gr.top_block()
    sink = blocks.vector_sink_b(dpasync.link_dtype.itemsize)
    stages = dpasync.tone_estimator(array, "a"), dpasync.em_kalman_filter(array, "c")
    top.connect(blocks.null_source(8), *stages, sink)
    top.run()
    assert len(sink.data()) <= 2 * dpasync.link_dtype.itemsize


def test_an_endless_flowgraph_stops_when_asked():
    wired = Wired(two_nodes(), air_ports(two_nodes(), 0))
    wired.top.start()
    wait_until(lambda: wired.nodes[0].status()["state"] == "locked")
    wired.top.stop()
    wired.top.wait()
    stopped_at = wired.nodes[0].status()["time_s"]
    time.sleep(0.02)
    assert wired.nodes[0].status()["time_s"] == stopped_at


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: dpasync.array_node("", "a"), "needs an array file"),
        (lambda: dpasync.probe("/nonexistent.yml"), "/nonexistent.yml: No such file"),
        (lambda: dpasync.push_sum(two_nodes(), "c"), "there is no node 'c'"),
        (lambda: dpasync.array(two_nodes(), status_interval_s=0), "at least 0.001 s"),
        (lambda: dpasync.corrector(two_nodes(), "a", payload_start_s=np.nan), "payload's start"),
        (lambda: dpasync.corrector(two_nodes(), "a", payload_period=2.5), "whole number"),
        (lambda: dpasync.simulated_air(two_nodes(), seconds=-1), "duration"),
    ],
)
def test_bad_settings_are_refused_with_the_cause(make, cause):
    with pytest.raises(dpasync.InputError, match=cause):
        make()


def test_a_wrong_number_of_ports_is_refused_with_the_cause():
    top = gr.top_block()
    top.connect(dpasync.simulated_air(two_nodes()), blocks.null_sink(8))
    with pytest.raises(ValueError, match="the array file has 2 nodes"):
        top.start()


def test_the_package_loads_its_blocks_late_and_fails_loudly_without_them():
    script = """if True:
        import sys
        from gnuradio import dpasync
        assert "gnuradio.gr" not in sys.modules
        sys.modules["gnuradio.dpasync._blocks"] = None
        dpasync.array_node
    """
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "ImportError: dpasync.array_node needs" in result.stderr.splitlines()[-1]
