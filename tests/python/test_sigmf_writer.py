# SPDX-License-Identifier: GPL-3.0-or-later
import json
import os
import subprocess
import sys

import jsonschema
import numpy as np
import pytest
from gnuradio.dpasync.errors import InputError
from gnuradio.dpasync.recording import SigmfWriter
from numpy.testing import assert_array_equal
from recording_files import read, signal, spans

SIGNAL = signal().astype(np.complex64)
START_NS = 1_700_000_000_123_456_789


def write_with_gap_and_retune(stem):
    with SigmfWriter(stem, 1e6, 1e9, START_NS, metadata={"dpasync:node": "Küche"}) as writer:
        writer.write(SIGNAL[:400])
        writer.write(SIGNAL[400:1000], position=400)
        writer.write(SIGNAL[1000:2000], position=5000)
        writer.write(SIGNAL[2000:], center_hz=2e9)
    return writer


def test_what_is_written_is_read_back(tmp_path):
    writer = write_with_gap_and_retune(tmp_path / "a.b")
    recording, samples, warnings = read(tmp_path / "a.b")
    assert_array_equal(samples, SIGNAL)
    assert writer.data_path.read_bytes() == SIGNAL.astype("<c8").tobytes()
    assert spans(recording) == [(0, 1000, 1e9), (5000, 1000, 1e9), (6000, 1000, 2e9)]
    assert (recording.start_time_ns, warnings) == (START_NS, [])
    assert recording.metadata["dpasync:format_version"] == 1
    assert recording.metadata["dpasync:node"] == "Küche"


def test_it_passes_the_sigmf_schema(tmp_path, public_data):
    schema = json.loads((public_data / "sigmf" / "sigmf-schema.json").read_text())
    with SigmfWriter(tmp_path / "bare", 1) as bare:
        pass
    for writer in (bare, write_with_gap_and_retune(tmp_path / "a")):
        jsonschema.validate(json.loads(writer.meta_path.read_text()), schema)


def test_a_late_first_write_dates_the_recording(tmp_path):
    with SigmfWriter(tmp_path / "a", 1e6, None, START_NS) as writer:
        writer.write(SIGNAL, position=250)
        with pytest.raises(ValueError, match="before"):
            writer.write(SIGNAL, position=3000)
    assert read(writer.meta_path)[0].start_time_ns == START_NS + 250_000


@pytest.mark.parametrize("suffix", [".sigmf-meta", ".sigmf-data"])
def test_nothing_is_overwritten_unasked(tmp_path, suffix):
    (existing := tmp_path / f"a{suffix}").write_text("precious")
    with pytest.raises(InputError, match="exists"):
        SigmfWriter(tmp_path / "a", 1e6)
    assert list(tmp_path.iterdir()) == [existing] and existing.read_text() == "precious"
    with SigmfWriter(tmp_path / "a", 1e6, overwrite=True) as writer:
        writer.write(SIGNAL)
    assert_array_equal(read(existing)[1], SIGNAL)


FILL_THE_DISK = """
import resource, sys
import numpy as np
from gnuradio.dpasync.recording import SigmfWriter
resource.setrlimit(resource.RLIMIT_FSIZE, (2003, 2003))
size, step = map(int, sys.argv[2:])
with SigmfWriter(sys.argv[1], 1e6, 1e9, 0) as writer:
    stored = [writer.write(np.full(size, 0.5), position=step * i) for i in range(50)]
assert stored[0] and not stored[-1] and writer.error
print(writer.sample_count)
"""


@pytest.mark.parametrize(("size", "step"), [(100, 100), (1, 2)], ids=["samples", "metadata"])
def test_a_full_disk_leaves_valid_files_and_raises_nothing(tmp_path, size, step):
    command = [sys.executable, "-c", FILL_THE_DISK, tmp_path / "a", str(size), str(step)]
    count = int(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    recording, _, warnings = read(tmp_path / "a")
    assert (recording.sample_count, warnings) == (count, [])
    assert count == 250 if size == 100 else len(recording.segments) == count > 5


def test_an_interrupt_in_the_middle_of_a_sample_leaves_valid_files(tmp_path, monkeypatch):
    def interrupted(descriptor, data, offset, pwrite=os.pwrite):
        pwrite(descriptor, data[:83], offset)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), SigmfWriter(tmp_path / "a", 1e6) as writer:
        monkeypatch.setattr(os, "pwrite", interrupted)
        writer.write(SIGNAL)
    _, samples, warnings = read(tmp_path / "a")
    assert_array_equal(samples, SIGNAL[:10])
    assert not warnings


def test_the_files_are_valid_before_they_are_closed(tmp_path):
    with SigmfWriter(tmp_path / "a", 1e6) as writer:
        writer.write(SIGNAL)
        writer.write(SIGNAL, position=4000)
        assert spans(read(tmp_path / "a")[0]) == [(0, 3000, None), (4000, 3000, None)]
