# SPDX-License-Identifier: GPL-3.0-or-later
"""Radios with several channels: the array file, the joiner, and the beam that they make."""

import json

import numpy as np
import pytest
from gnuradio import dpasync
from gnuradio.dpasync.array_file import load_array
from gnuradio.dpasync.errors import InputError
from isolation import isolated
from radio_runs import PROFILES, radio, run

USUAL = {"carrier": "915 MHz", "sample_rate": "1 MHz", "lead": "1 ms"}
# One antenna's payload at the probe, over the air's usual loss.
PATH_GAIN = 10 ** (-45 / 20)


def four_radios(radios=(None,) * 4, **keys):
    nodes = {
        name: {"channels": 2, "position": [[0, 2 * row], [0, 2 * row + 0.2]]}
        | ({"radio": given} if given else {})
        for row, (name, given) in enumerate(zip("abcd", radios, strict=True))
    }
    scene = {"simulation": {"gain_spread": "0 dB"}, "probe": {"position": [30, 3]}}
    return USUAL | scene | keys | {"nodes": nodes}


def test_each_channel_is_a_node_that_follows_the_other_radios():
    nodes = {
        "a": {"address": "127.0.0.1:5000", "hears": ["b"]},
        "b": {"address": "127.0.0.1:5001", "channels": 2, "weight": [{}, {"gain": 0.5}]},
        "c": {"hears": ["a"]},
    }
    faults = [{"kind": "rate_step", "nodes": ["b"], "shift": "1 ppm"}]
    array = load_array(USUAL | {"nodes": nodes, "simulation": {"faults": faults}})
    assert [(node.name, node.channel, node.hears) for node in array.nodes] == [
        ("a", 0, (1, 2)),
        ("b", 0, (0, 3)),
        ("b.1", 1, (0, 3)),
        ("c", 0, (0,)),
    ]
    assert array.node("b.1").settings["address"].port == 5002
    assert [weight[0] for weight in array.weights] == [1, 1, 0.5, 1]
    assert list(array.world().faults[0].nodes) == [1, 2]


@pytest.mark.parametrize(
    ("b", "more", "cause"),
    [
        ({"channels": 5}, {}, "b.channels: '5' is not a whole number from 1 to 4"),
        ({"position": [0, 1]}, {}, "b.position: needs a list of 2"),
        ({"pilot": ["1e5", "2e5", "3e5"]}, {}, "b.pilot: needs a list of 2"),
        ({"channels": 1, "position": [[0, 1], [0, 2]]}, {}, "b.position: takes a single value"),
        ({"hears": ["b"]}, {}, "b.hears: a node cannot follow itself"),
        ({}, {"B.1": {}}, "b.channels: a channel is named 'b.1', which is taken"),
        ({"address": "h:7"}, {"c": {"address": "h:8"}}, "b.address: each channel takes the next"),
        ({"radio": radio(actuator="uhd")}, {}, "actuator: must be host with several channels"),
        ({"radio": radio(lo_offset="1e6")}, {}, "lo_offset: must be 0 with several channels"),
    ],
)
def test_what_channels_cannot_do_is_named(b, more, cause):
    with pytest.raises(InputError, match=cause):
        load_array(USUAL | {"nodes": {"a": {}, "b": {"channels": 2} | b, **more}})


def open_radios(cases):
    from gnuradio.dpasync.radio.block import usrp_node

    def refusal(arguments):
        try:
            usrp_node(four_radios([radio(arguments)] * 4), "a")
        except InputError as error:
            return str(error)
        return "accepted"

    return [refusal(f"air=case{number},{each}") for number, each in enumerate(cases)]


def test_a_radio_refuses_channels_that_it_lacks_or_cannot_clock():
    cases = ["profile=n2xx", "master_clock_rate=32e6", "master_clock_rate=16e6"]
    lacking, too_fast, fine = isolated(open_radios, cases)
    assert "a.channels: is more than the radio has" in lacking
    assert "a.channels: with two, the B210 (virtual)'s sample_rate and clock are 30.72" in too_fast
    assert fine == "accepted"


def join(inputs, most_items):
    """Each input is a list of bursts, as (first sample, length). The last is left open."""
    import pmt
    from gnuradio import blocks, gr
    from gnuradio.dpasync._blocks_radio import ChannelJoiner

    graph, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in inputs]
    joiner = ChannelJoiner(load_array(four_radios()).config(), len(inputs), 1e6)
    for port, bursts in enumerate(inputs):
        tags, samples = [], []
        for first, length in bursts:
            time = pmt.make_tuple(pmt.from_uint64(1_800_000_000), pmt.from_double(first / 1e6))
            tags.append((len(samples), "tx_time", time))
            samples += range(first, first + length)
            tags.append((len(samples) - 1, "tx_eob", pmt.PMT_T))
        tags = [gr.python_to_tag((at, pmt.intern(k), v, pmt.PMT_F)) for at, k, v in tags[:-1]]
        graph.connect(blocks.vector_source_c(samples, tags=tags), (joiner, port), sinks[port])
    graph.run(most_items)
    marks = {key: [] for key in ("tx_sob", "tx_time", "tx_eob")}
    for tag in sinks[0].tags():
        marks[str(tag.key)].append((tag.offset, pmt.to_python(tag.value)))
    assert [at for at, _ in marks["tx_sob"]] == [at for at, _ in marks["tx_time"]]
    bursts = [
        (round(time[1] * 1e6), start, end + 1)
        for (start, time), (end, _) in zip(marks["tx_time"], marks["tx_eob"], strict=False)
    ]
    return [(first, np.real([s.data()[start:end] for s in sinks])) for first, start, end in bursts]


@pytest.mark.parametrize("most_items", [7, 4096])
def test_the_joiner_sends_each_sample_at_its_time_in_the_fewest_bursts(most_items):
    inputs = [
        [(100, 50), (300, 1), (400, 20), (600, 30), (900, 1)],
        [(101, 50), (200, 10), (425, 20), (590, 60), (901, 1)],
    ]
    bursts = join(inputs, most_items)
    spans = [(first, samples.shape[1]) for first, samples in bursts]
    assert spans == [(100, 51), (200, 10), (300, 1), (400, 45), (590, 60)]
    for first, samples in bursts:
        times = first + np.arange(samples.shape[1])
        for given, sent in zip(inputs, samples, strict=True):
            is_on = [any(0 <= time - start < length for start, length in given) for time in times]
            assert list(sent) == list(times * is_on)


def gain_over_one_antenna_db(array, folder):
    """Of the carrier at the probe, in the last tenth of a second in which the payload is on."""
    heard = np.fromfile(folder / "probe.sigmf-data", np.complex64)[-100_000:].reshape(-1, 100)
    levels = np.abs(heard @ np.hanning(100)) / np.hanning(100).sum()
    alone = PATH_GAIN * load_array(array).config().settings.payload_amplitude
    gain_db = 20 * np.log10(np.median(levels) / alone)
    print(f"{gain_db:.3f} dB over one antenna")  # for the manual
    return gain_db


def test_four_simulated_radios_give_the_gain_of_eight_antennas(tmp_path):
    result = dpasync.run(four_radios(), seconds=0.6, capture=tmp_path, seed=5)
    assert result.locked
    assert 17.8 < gain_over_one_antenna_db(four_radios(), tmp_path) < 18.1


@pytest.mark.parametrize(
    ("duplex", "seconds"), [("full", 0.5), pytest.param("half", 1.5, marks=pytest.mark.full)]
)
def test_four_virtual_radios_give_the_gain_of_eight_antennas(tmp_path, duplex, seconds):
    """One of each family that has two channels. The first two lose samples, and carry on."""
    faults = {"b2xx": ",overflow_at=0.01", "rfnoc": ",underflow_at=0.01", "n3xx": "", "x410": ""}
    radios = [radio(PROFILES[name] + fault) for name, fault in faults.items()]
    array = four_radios(radios, duplex=duplex)
    (tmp_path / "array.yml").write_text(json.dumps(array))
    result = run(tmp_path / "array.yml", seconds, "--capture", tmp_path)
    assert result["locked"]
    assert [result["radios"][name]["overflows"] for name in ("a", "a.1", "b")] == [1, 1, 0]
    assert result["radios"]["b.1"]["bursts"] > 1
    assert 17.8 < gain_over_one_antenna_db(array, tmp_path) < 18.1


def test_an_array_sink_sends_on_both_channels(tmp_path):
    nodes = {
        name: {"radio": radio(), "address": f"127.0.0.1:{port}", "channels": count}
        for name, port, count in (("a", 47801, 2), ("b", 47803, 1))
    }
    keys = {"payload_bandwidth": "280 kHz", "listening": True, "nodes": nodes}
    (tmp_path / "array.yml").write_text(json.dumps(USUAL | keys))
    statuses = isolated(send_through_sinks, tmp_path / "array.yml")
    assert [each["node"] for each in statuses] == ["a", "a.1", "b"]
    for status in statuses:
        # On a busy machine the last messages may be late.
        assert status["state"] in ("locked", "holdover") and status["payload"]["packets"] == 1


def send_through_sinks(path):
    import pmt
    from gnuradio import blocks, gr
    from packets import noise_packets

    tag = gr.python_to_tag((0, pmt.intern("packet_len"), pmt.from_long(3000), pmt.PMT_F))
    source = blocks.vector_source_c(noise_packets([3000])[0], tags=[tag])
    graph, sinks = gr.top_block(), [dpasync.array_sink(path, name, notice_s=0.4) for name in "ab"]
    for sink in sinks:
        graph.connect(source, sink)
    graph.run()
    return [node.status() for sink in sinks for node in sink.radio.nodes]
