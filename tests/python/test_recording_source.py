# SPDX-License-Identifier: GPL-3.0-or-later
import subprocess
import sys

import numpy as np
import pmt
import pytest
import yaml
from gnuradio import blocks, dpasync, gr
from numpy.testing import assert_allclose, assert_array_equal
from recording_files import RATE, encode, kiwi, read, signal, wav, write, write_sigmf

SIGNAL = signal()


def play(source, most=10**6, buffer=333):
    flowgraph, head, sink = gr.top_block(), blocks.head(8, most), blocks.vector_sink_c()
    flowgraph.connect(source, head, sink)
    flowgraph.run(buffer)
    tags = {}
    for tag in sink.tags():
        tags.setdefault(tag.offset, {})[str(tag.key)] = pmt.to_python(tag.value)
    return np.array(sink.data(), np.complex64), tags


@pytest.fixture
def broken(tmp_path):
    captures = [
        {"sample_start": 0, "frequency": 1e9, "datetime": "2001-09-09T01:46:40.75Z"},
        {"sample_start": 1000, "global_index": RATE // 2},
        {"sample_start": 2200, "frequency": 2e9},
    ]
    return write_sigmf(tmp_path / "a", SIGNAL, captures=captures)


@pytest.mark.parametrize(
    ("name", "data"),
    [("a.wav", wav(SIGNAL, 24)), ("k.wav", kiwi(SIGNAL)), ("1k.cu8", encode(SIGNAL, "cu8"))],
    ids=["wav", "kiwi", "cu8"],
)
def test_it_plays_what_the_reader_reads(tmp_path, name, data):
    recording, expected, _ = read(write(tmp_path / name, data))
    samples, tags = play(dpasync.recording_source(tmp_path / name))
    assert_array_equal(samples, expected)
    assert tags == {0: {"rx_time": (0, 0.0), "rx_rate": recording.sample_rate_hz}}


def test_gaps_and_retunes_are_tagged(broken):
    samples, tags = play(dpasync.recording_source(broken))
    assert_allclose(samples, SIGNAL, atol=1e-7)
    assert {at: (*tag["rx_time"], tag["rx_freq"]) for at, tag in tags.items()} == {
        0: (10**9, 0.75, 1e9),
        1000: (10**9 + 1, 0.25, 1e9),
        2200: (10**9 + 1, pytest.approx(0.275, abs=1e-12), 2e9),
    }


def test_gaps_can_be_filled(broken):
    samples, tags = play(dpasync.recording_source(broken, fill_gaps=True))
    assert_allclose(samples, np.insert(SIGNAL, 1000, np.zeros(RATE // 2 - 1000)), atol=1e-7)
    assert list(tags) == [0, RATE // 2 + 1200]


def test_time_runs_on_through_a_repeat(broken):
    samples, tags = play(dpasync.recording_source(broken, repeat=True), most=6500)
    assert_allclose(samples, np.resize(SIGNAL, 6500), atol=1e-7)
    assert tags[3000]["rx_time"] == (10**9 + 1, pytest.approx(0.25 + 2000 / RATE, abs=1e-12))


def test_an_unreadable_file_is_refused_at_once(tmp_path):
    with pytest.raises(dpasync.InputError, match=r"missing\.wav: No such file"):
        dpasync.recording_source(tmp_path / "missing.wav")


def test_a_grc_flowgraph_plays_a_raw_file_and_logs_its_damage(tmp_path):
    damaged = np.append(SIGNAL, [np.nan, np.nan])
    raw = write(tmp_path / "it's raw", encode(damaged, "cf32_le"))

    def block(name, kind, **parameters):
        return {"name": name, "id": kind, "parameters": parameters, "states": {"state": "enabled"}}

    options = {"id": "play", "generate_options": "no_gui", "run_options": "run"}
    source = {"file": str(raw), "format": '"cf32"', "sample_rate": "48e3"}
    flowgraph = {
        "options": {"parameters": options, "states": {"state": "enabled"}},
        "blocks": [
            block("source", "dpasync_recording_source", **source),
            block("sink", "blocks_file_sink", file=str(tmp_path / "out"), type="complex"),
        ],
        "connections": [["source", "0", "sink", "0"]],
        "metadata": {"file_format": 1},
    }
    (tmp_path / "play.grc").write_text(yaml.safe_dump(flowgraph))
    subprocess.run(["grcc", "-o", tmp_path, tmp_path / "play.grc"], check=True)
    run = subprocess.run([sys.executable, tmp_path / "play.py"], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert (run.stdout + run.stderr).count("(read as zero) at sample 3000") == 1
    assert_allclose(
        np.fromfile(tmp_path / "out", np.complex64), np.append(SIGNAL, [0, 0]), atol=1e-7
    )
