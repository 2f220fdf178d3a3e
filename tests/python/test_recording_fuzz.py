# SPDX-License-Identifier: GPL-3.0-or-later
"""Whatever a file holds, it is read consistently or refused in one line."""

import json
import os
from itertools import pairwise

import numpy as np
import pytest
from gnuradio.dpasync.errors import InputError
from gnuradio.dpasync.recording import open_recording
from hypothesis import given, settings
from hypothesis import strategies as st
from recording_files import (
    DATATYPES,
    blue,
    chunk,
    fmt_chunk,
    kiwi,
    rf64,
    riff,
    sdriq,
    signal,
    wav,
    write,
    write_archive,
    write_gnuradio_meta,
    write_sigmf,
)

many = settings(max_examples=int(os.environ.get("DPASYNC_FUZZ_EXAMPLES", "250")))
SIGNAL = signal(40)
EXTREMES = [b"\0" * 8, b"\xff" * 8, b"\xff" * 4, b"\x7f\xff\xff\xff", b"\x7f\xf8", b"\x07" * 64]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz")


@pytest.fixture(scope="module")
def sound_files(folder):
    tags = [(0, "rx_freq", 1e9), (20, "rx_time", (5, 0.5))]
    write_gnuradio_meta(folder / "detached", SIGNAL, True, tags)
    meta = write_sigmf(folder / "pair", SIGNAL, captures=[{"datetime": "2020-01-01T00:00:00Z"}])
    return {
        "a.sdriq": sdriq(SIGNAL, 24),
        "a.tmp": blue(bytes(range(40)), "CI", keywords=[("RF_FREQ", 1e9), ("COL_RF", "2e9")]),
        "a.wav": wav(SIGNAL, 24, extensible=True),
        "rf64.wav": rf64(SIGNAL, chunk(b"auxi", bytes(40))),
        "kiwi.wav": kiwi(signal(1100)),
        "attached": write_gnuradio_meta(folder / "attached", SIGNAL, tags=tags).read_bytes(),
        "detached.hdr": (folder / "detached.hdr").read_bytes(),
        meta.name: meta.read_bytes(),
        "a.sigmf": write_archive(folder / "a.sigmf", meta).read_bytes()[:5120],
    }


def check(path):
    warnings = []
    try:
        recording = open_recording(path, warn=warnings.append)
    except InputError as error:
        assert str(error).isprintable() and len(str(error)) < 500
        return
    chunks = list(recording.chunks(256))
    assert sum(len(chunk.samples) for chunk in chunks) == recording.sample_count > 0
    assert recording.sample_count <= recording.files[0].stat().st_size
    assert chunks[0].position == 0
    assert all(one.end <= other.position for one, other in pairwise(chunks))
    assert all(np.isfinite(chunk.samples).all() for chunk in chunks)
    assert 0 < recording.sample_rate_hz < np.inf
    assert len(warnings) == len(set(warnings))


@pytest.mark.parametrize(
    "name",
    [
        "a.wav",
        "rf64.wav",
        "kiwi.wav",
        "attached",
        "detached.hdr",
        "pair.sigmf-meta",
        "a.sigmf",
        "a.sdriq",
        "a.tmp",
    ],
)
@many
@given(random=st.randoms(use_true_random=True))
def test_damaged_files(folder, sound_files, name, random):
    data = bytearray(sound_files[name])
    for _ in range(random.randint(1, 4)):
        offset = random.randrange(min(len(data), random.choice([80, 400, 10**6])) + 1)
        patch = random.choice([random.randbytes(random.randint(0, 4)), random.choice(EXTREMES)])
        replaced = random.choices([len(patch), 0, 10**6], weights=[8, 1, 1])[0]
        data[offset : offset + replaced] = patch
    check(write(folder / name, data))


chunk_sizes = st.none() | st.sampled_from([0, 1, 2**31, 2**32 - 1]) | st.integers(0, 80)
chunk_names = st.sampled_from([b"data", b"fmt ", b"kiwi", b"ds64", b"auxi", b"LIST"])
any_chunk = st.builds(chunk, chunk_names, st.binary(max_size=48), chunk_sizes)
any_format = st.builds(
    fmt_chunk, st.sampled_from([0, 8, 12, 16, 24, 64]), st.integers(0, 5), st.booleans()
)


@many
@given(st.lists(any_chunk | any_format, max_size=8))
def test_any_sequence_of_wav_chunks(folder, chunks):
    check(write(folder / "chunks.wav", riff(*chunks)))


counts = st.integers(0, 60)
any_json = st.one_of(
    st.sampled_from([None, True, [], {}, [[1]], 10**400, -1, 2**62, 2**63, 1e-320]),
    st.floats(),
    st.text(max_size=8),
)
times = st.datetimes().map(lambda time: time.isoformat() + "Z")


def objects(**plausible):
    """Mostly sound, or the reader would seldom get past its first check."""
    sound = st.fixed_dictionaries({}, optional={f"core:{k}": v for k, v in plausible.items()})
    keys = st.sampled_from([f"core:{key}" for key in plausible])
    return st.builds(dict.__or__, sound, st.just({}) | st.dictionaries(keys, any_json, max_size=1))


@many
@given(
    objects(
        datatype=st.sampled_from(DATATYPES),
        sample_rate=st.floats(1e-6, 1e12),
        num_channels=st.integers(1, 3),
        trailing_bytes=counts,
        offset=counts,
        dataset=st.just("any.sigmf-data"),
    ),
    st.lists(
        objects(
            sample_start=counts,
            header_bytes=counts,
            global_index=counts,
            frequency=counts,
            datetime=times,
        ),
        max_size=4,
    ),
)
def test_any_sigmf_metadata(folder, fields, captures):
    path = write_sigmf(folder / "any", SIGNAL)
    fields = json.loads(path.read_text())["global"] | fields
    path.write_text(json.dumps({"global": fields, "captures": captures}))
    check(path)
