# SPDX-License-Identifier: GPL-3.0-or-later
"""A user's own data, from a file, through a simulated array."""

import json
import runpy
import time
import wave

import numpy as np
import pmt
import pytest
from flowgraphs import Wired, air_ports, two_nodes
from gnuradio import blocks, gr
from gnuradio import dpasync as module
from packets import RATE_HZ, array_keys, find_packets, noise_packets, write_sigmf


def write_array(folder, **keys):
    path = folder / "array.yml"
    path.write_text(json.dumps(array_keys(**keys)))
    return path


def captured(folder, **keys):
    result = module.run(write_array(folder, **keys), seconds=0.7, capture=folder, overwrite=True)
    return result, np.fromfile(folder / "probe.sigmf-data", np.complex64)


def test_stock_ofdm_packets_arrive_from_four_nodes_and_not_from_one(repository):
    result = runpy.run_path(str(repository / "examples/scripts/one_against_four.py"))["compare"](
        200, seed=2
    )
    assert result["gain_db"] > 11.7 and result["one"] < 10 and result["four"] >= 198


def test_a_file_goes_out_once_whole_and_in_order_after_calibration(tmp_path):
    packets = noise_packets([500, 15000, 300, 300, 4000, 20000, 900])
    write_sigmf(tmp_path / "p.sigmf-meta", packets)
    result, heard = captured(tmp_path, payload={"file": "p.sigmf-meta"})
    starts, likeness = find_packets(heard, packets)
    assert starts == sorted(starts) and min(likeness) > 0.97
    assert result.score.coherent_gain > 0.995
    for counts in result.payload.values():
        assert (counts["packets"], counts["missed_packets"]) == (7, 0)
        assert counts["sent"] == pytest.approx(sum(map(len, packets)), abs=2)


def test_the_same_samples_as_a_plain_stream_are_blanked_and_plan_says_so(dpasync, tmp_path):
    (stream,) = noise_packets([20000])
    stream.tofile(tmp_path / "p.cf32")
    _, heard = captured(tmp_path, payload={"file": "p.cf32"})
    assert find_packets(heard, [stream])[1][0] == pytest.approx(0.81**0.5, abs=0.03)
    plan = dpasync.json("plan", tmp_path / "array.yml")
    assert plan["stream_share"] == pytest.approx(13 / 16) and "plain stream" in plan["warnings"][0]


def test_annotated_times_are_kept_and_a_slower_file_is_interpolated(tmp_path):
    packets = noise_packets([4000, 4000])
    slow = [each[::2] for each in packets]
    write_sigmf(tmp_path / "p.sigmf-meta", slow, RATE_HZ / 2, times_s=[0.0, 0.05001])
    starts, likeness = find_packets(
        captured(tmp_path, payload={"file": "p.sigmf-meta"})[1], packets
    )
    assert starts[1] - starts[0] == pytest.approx(50010, abs=1) and min(likeness) > 0.97


def test_a_repeated_file_replays_to_the_same_lock_and_plan_gives_its_share(dpasync, tmp_path):
    lengths = np.random.default_rng(5).integers(500, 20000, 60)
    write_sigmf(tmp_path / "p.sigmf-meta", noise_packets(lengths))
    path = write_array(tmp_path, payload={"file": "p.sigmf-meta", "repeat": True})
    assert module.load_array(path).payload.air_share > 0.88
    assert "60 packets, which fill 9" in dpasync("plan", path).stdout
    live = dpasync.json("run", path, "--seconds", 0.4, "--record", tmp_path / "iq")
    assert live["coherent_gain"] > 0.995 and live["payload"]["a"]["packets"] > 20
    assert dpasync.json("replay", path, tmp_path / "iq", "--out", tmp_path)["locked"]


def test_hosts_whose_files_differ_have_different_fingerprints(tmp_path):
    def fingerprint(packets, name="p.sigmf-meta", **keys):
        write_sigmf(tmp_path / name, packets)
        return (
            module.load_array(write_array(tmp_path, payload={"file": name, **keys}))
            .config()
            .fingerprint
        )

    packets = noise_packets([900, 900])
    altered = [packets[0], np.r_[packets[1][:-1], np.complex64(0)]]
    others = [altered, [np.concatenate(packets)], packets[::-1]]
    prints = [fingerprint(packets), fingerprint(packets, repeat=True), *map(fingerprint, others)]
    assert len(set(prints)) == 5 and fingerprint(packets, "renamed.sigmf-meta") == prints[0]


@pytest.mark.parametrize(
    ("annotation", "words"),
    [
        ({"core:sample_count": 30000}, "packet 1 lasts 30 ms, and the longest that this array"),
        ({"core:sample_count": 40000}, "goes past the 30000"),
        ({"core:sample_count": 0}, "is empty"),
        ({"core:sample_count": "many"}, "not a number"),
        ({"core:sample_count": 9, "dpasync:time_s": -1}, "counts from the payload's start"),
        ({"core:sample_count": 9, "dpasync:time_s": 1e300}, "counts from the payload's start"),
    ],
)
def test_a_packet_that_cannot_be_sent_is_refused_by_its_number(
    dpasync, tmp_path, annotation, words
):
    path = tmp_path / "p.sigmf-meta"
    write_sigmf(path, noise_packets([30000]))
    path.write_text(json.dumps(json.loads(path.read_text()) | {"annotations": [annotation]}))
    message = dpasync.refusal("plan", write_array(tmp_path, payload={"file": path.name}))
    assert words in message and "payload.file" in message


def test_the_longest_packet_shrinks_with_max_error_and_is_then_kept_to(dpasync, tmp_path):
    longest_s = dpasync.json("plan", write_array(tmp_path, max_error=2))["longest_packet_s"]
    assert 1e-3 < longest_s < 15e-3
    write_sigmf(tmp_path / "p.sigmf-meta", noise_packets([int(longest_s * RATE_HZ)] * 3))
    path = write_array(tmp_path, max_error=2, payload={"file": "p.sigmf-meta", "repeat": True})
    result = module.run(path, seconds=1.5)
    assert result.score.phase_error_deg < 2
    assert (result.trace.states[result.trace.time_s > 0.8] == 1).all()


def test_other_bad_payloads_are_named(dpasync, tmp_path):
    with wave.open(str(tmp_path / "fast.wav"), "wb") as file:
        file.setparams((2, 2, 4_000_000, 0, "NONE", ""))
        file.writeframes(b"\1\2\3\5" * 100)
    np.zeros(100, np.complex64).tofile(tmp_path / "zeros.cf32")
    for payload, words in [
        ({"file": "fast.wav"}, "is at 4 MS/s, but the array is at 1 MS/s"),
        ({"file": "zeros.cf32"}, "is zeros"),
        ({"file": "absent.cf32"}, "absent.cf32"),
        ("frames.sigmf-meta", "write {file: frames.sigmf-meta}"),
    ]:
        assert words in dpasync.refusal("plan", write_array(tmp_path, payload=payload))


@pytest.mark.parametrize("listening", [False, True])
@pytest.mark.parametrize(
    ("level", "width", "words"),
    [(11, 0.2, "too loud"), (0.3, 1, "too wide"), (0.03, 1, "too wide")],
)
def test_pilots_survive_a_bad_payload_and_one_message_names_it(
    tmp_path, listening, level, width, words
):
    noise_packets([50000], level, width)[0].tofile(tmp_path / "p.cf32")
    keys = array_keys(
        listening=listening, payload={"file": str(tmp_path / "p.cf32"), "repeat": True}
    )
    warnings = []
    result = module.run(keys, seconds=0.4, warn=warnings.append)
    assert result.beam["calibrated"] and result.score.muted_fraction < 0.02
    assert result.score.coherent_gain > 0.995
    assert len(warnings) == 1 and words in warnings[0]


def test_an_array_node_turns_down_a_loud_stream_and_says_so():
    array = two_nodes("payload_bandwidth: 400 kHz\n")
    wired = Wired(array, air_ports(array, 0.3))
    for node in wired.nodes:
        wired.top.connect(blocks.vector_source_c(noise_packets([4096], 11)[0], True), (node, 1))
    sent = wired.run()[0]
    counts = wired.nodes[0].status()["payload"]
    assert np.std(sent[-100000:]) == pytest.approx(0.3, abs=0.1)
    assert counts["sent"] > 400000 and counts["clipped"] < 0.002 * counts["sent"]
    assert "multiply it by 0.0" in counts["problem"]


def test_measure_says_when_no_payload_is_on_air(dpasync, tmp_path):
    warnings = []
    assert module.measure(array_keys(), seconds=0.02)["payload_on_air"]
    idle = module.measure(array_keys(payload="live"), seconds=0.02, warn=warnings.append)
    assert not idle["payload_on_air"] and "no payload was on air from nodes a, b" in warnings[0]
    path = write_array(tmp_path, payload_amplitude=0)
    assert "no payload was on air" in dpasync("measure", path, "--seconds", 0.02).stdout


@pytest.mark.timeout(120)
def test_a_simulated_array_block_sends_tagged_packets(tmp_path):
    packets = noise_packets([700, 12000, 2500])
    starts = np.cumsum([0, *map(len, packets)]).tolist()
    tags = [
        gr.python_to_tag((start, pmt.intern("packet_len"), pmt.from_long(len(each)), pmt.PMT_F))
        for start, each in zip(starts, packets, strict=False)
    ]
    graph, array = gr.top_block(), module.simulated_array(write_array(tmp_path))
    source, sink = (
        blocks.vector_source_c(np.concatenate(packets), True, 1, tags),
        blocks.vector_sink_c(),
    )
    graph.connect(source, array, sink)
    graph.start()
    while array.packets_sent() < 8:
        time.sleep(0.05)
    graph.stop()
    graph.wait()
    assert min(find_packets(np.array(sink.data()), packets)[1]) > 0.97
