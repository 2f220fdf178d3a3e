# SPDX-License-Identifier: GPL-3.0-or-later
import gzip
import json
import shutil

import numpy as np
import pytest
from gnuradio.dpasync.errors import InputError
from gnuradio.dpasync.recording import open_recording
from numpy.testing import assert_allclose
from recording_files import (
    DATATYPES,
    RATE,
    encode,
    read,
    signal,
    spans,
    write,
    write_archive,
    write_sigmf,
)

SIGNAL = signal()


@pytest.mark.parametrize("datatype", DATATYPES)
def test_every_datatype(tmp_path, datatype):
    recording, samples, warnings = read(write_sigmf(tmp_path / "a", SIGNAL, datatype))
    half_code = 2.0**-8 if "8" in datatype else 2.0**-16 if "16" in datatype else 0
    expected = SIGNAL if datatype[0] == "c" else SIGNAL.real
    assert_allclose(samples, expected, rtol=0, atol=1.5 * half_code + 1e-7)
    assert abs(np.mean(samples - expected)) < 0.1 * half_code + 1e-7
    assert (recording.is_real, recording.sample_count, warnings) == (datatype[0] == "r", 3000, [])


@pytest.mark.parametrize("name", ["a.1.sigmf-meta", "a.1.sigmf-data", "a.1", "a.1.sigmf-"])
def test_either_file_or_the_stem(tmp_path, name):
    write_sigmf(tmp_path / "a.1", SIGNAL)
    assert_allclose(read(tmp_path / name)[1], SIGNAL, atol=1e-7)


def at(seconds):
    return f"2024-02-29T23:59:{seconds}Z"


@pytest.mark.parametrize(
    ("first", "second", "position"),
    [
        ({}, {}, 480),
        ({"datetime": at("01.000")}, {"datetime": at("01.010")}, 480),
        ({"datetime": at("01")}, {"datetime": at("03")}, 2 * RATE),
        ({"datetime": at("01.000000000")}, {"datetime": at("01.010020833")}, 481),
        ({"datetime": at("01.0004")}, {"datetime": at("01.011")}, 480),  # only rounding
        ({"datetime": at("59.5")}, {"datetime": "2024-03-01T01:00:00+01:00"}, RATE // 2),
        ({"global_index": 1000}, {"global_index": 1500}, 500),
        ({}, {"global_index": 2**53 + 1}, 2**53 + 1),
        (
            {"global_index": 0, "datetime": at("01")},
            {"global_index": 0, "datetime": at("02")},
            RATE,
        ),
        (
            {"global_index": 0, "datetime": at("01")},
            {"global_index": 480, "datetime": at("02")},
            480,
        ),
    ],
)
def test_gaps_between_captures(tmp_path, first, second, position):
    captures = [
        {"sample_start": 0, "frequency": 1e9, **first},
        {"sample_start": 480, "frequency": 2e9, **second},
    ]
    recording, samples, warnings = read(write_sigmf(tmp_path / "a", SIGNAL, captures=captures))
    assert spans(recording) == [(0, 480, 1e9), (position, 2520, 2e9)]
    assert [chunk.position for chunk in recording.chunks()] == [0, position]
    assert_allclose(samples, SIGNAL, atol=1e-7)
    assert not warnings


def test_time_that_runs_backwards_is_warned_of_and_later_gaps_still_count(tmp_path):
    times = {0: "30", 480: "10", 960: "11"}
    captures = [{"sample_start": start, "datetime": at(s)} for start, s in times.items()]
    recording, _, warnings = read(write_sigmf(tmp_path / "a", SIGNAL, captures=captures))
    assert spans(recording) == [(0, 960, None), (480 + RATE, 2040, None)]
    assert len(warnings) == 1 and "backwards at sample 480" in warnings[0]


def test_a_centre_that_is_stated_late_is_used_with_a_warning(tmp_path):
    captures = [{"sample_start": 0}, {"sample_start": 480, "frequency": 1e9}]
    recording, _, warnings = read(write_sigmf(tmp_path / "a", SIGNAL, captures=captures))
    assert spans(recording) == [(0, 3000, 1e9)] and "no centre at its start" in warnings[0]


def test_the_start_time_keeps_every_nanosecond(tmp_path):
    captures = [{"sample_start": 0, "datetime": "2033-05-18T03:33:20.123456789Z"}]
    recording = open_recording(write_sigmf(tmp_path / "a", SIGNAL, captures=captures))
    assert recording.start_time_ns == 2_000_000_000_123_456_789


def test_reading_a_range_across_a_gap(tmp_path):
    captures = [{"sample_start": 0}, {"sample_start": 100, "global_index": 150}]
    recording = open_recording(write_sigmf(tmp_path / "a", SIGNAL, captures=captures))
    chunks = list(recording.chunks(8, 95, 160))
    assert [(chunk.position, chunk.end) for chunk in chunks] == [(95, 100), (150, 158), (158, 160)]
    assert_allclose(np.concatenate([chunk.samples for chunk in chunks]), SIGNAL[95:110], atol=1e-7)


@pytest.mark.parametrize("name", ["a.sigmf-meta", "a.dat"])
@pytest.mark.parametrize("offset", [0, 5000])
def test_a_dataset_with_headers_and_a_trailer(tmp_path, name, offset):
    first, second = encode(SIGNAL[:500], "ci16_be"), encode(SIGNAL[500:], "ci16_be")
    captures = [
        {"sample_start": offset, "header_bytes": 3},
        {"sample_start": offset + 500, "header_bytes": 7},
    ]
    fields = {"dataset": "a.dat", "trailing_bytes": 5, "offset": offset}
    data = b"HDR" + first + b"HEADER2" + second + b"TRAIL"
    write_sigmf(tmp_path / "a", data, "ci16_be", captures, **fields)
    _, samples, warnings = read(tmp_path / name)
    assert_allclose(samples, SIGNAL, atol=3e-5)
    assert not warnings


def test_channels(tmp_path):
    channels = np.column_stack([SIGNAL, -SIGNAL, SIGNAL[::-1]])
    path = write_sigmf(tmp_path / "a", channels, num_channels=3)
    for channel in range(3):
        _, samples, warnings = read(path, channel=channel)
        assert_allclose(samples, channels[:, channel], atol=1e-7)
        assert not warnings
    assert "channel 0 of 3" in read(path)[2][0]
    with pytest.raises(InputError, match="--channel 0 to 2"):
        open_recording(path, channel=3)


def test_archives(tmp_path):
    a, b = write_sigmf(tmp_path / "a", SIGNAL), write_sigmf(tmp_path / "b", -SIGNAL)
    one, two = write_archive(tmp_path / "one.sigmf", a), write_archive(tmp_path / "2.sigmf", a, b)
    for path, expected in ((one, SIGNAL), (tmp_path / "one", SIGNAL), (two / "b", -SIGNAL)):
        assert_allclose(read(path)[1], expected, atol=1e-7)
    with pytest.raises(InputError, match="'a', 'b': pass one as"):
        open_recording(two)
    with pytest.raises(InputError, match="compressed"):
        open_recording(write(tmp_path / "one.sigmf.gz", gzip.compress(one.read_bytes())))


def test_harmless_slips(tmp_path):
    path = write_sigmf(tmp_path / "a", SIGNAL)
    text = """{"captures": [{"core:sample_start": 1.0E+3, "core:frequency": "2e6"},
                            {"core:sample_start": 0, "core:frequency": 1e6, "core:datetime": ""}],
               "global": {"core:datatype": "CF32_LE", "core:sample_rate": "48000", "by": "\xe9"}}"""
    path.write_bytes(b"\xef\xbb\xbf" + text.replace("\n", "\r\n").encode("latin-1"))
    recording, _, warnings = read(path)
    assert (spans(recording), warnings) == ([(0, 1000, 1e6), (1000, 2000, 2e6)], [])


@pytest.mark.parametrize(
    ("name", "options", "rate", "count"),
    [
        ("logo", {"channel": 1}, 48_000, 1000),
        ("rate_one", {}, 1, 500),
        ("extensions", {}, 30.72e6, 1000),
        ("minimal", {"sample_rate_hz": 1e6}, 1e6, 1000),
    ],
)
def test_public_metadata(tmp_path, public_data, name, options, rate, count):
    path = shutil.copy(public_data / "sigmf" / f"{name}.sigmf-meta", tmp_path)
    with pytest.raises(InputError, match=r"metadata_only|is missing"):
        open_recording(path, **options)
    write(tmp_path / f"{name}.sigmf-data", b"\x01" * 4000)
    recording, _, warnings = read(path, **options)
    assert (recording.sample_rate_hz, recording.sample_count, warnings) == (rate, count, [])


@pytest.mark.parametrize(
    ("fields", "options", "words"),
    [
        ({"sample_rate": None}, {}, "pass --rate"),
        ({"sample_rate": -1}, {}, "core:sample_rate"),
        ({"sample_rate": float("nan")}, {}, "core:sample_rate"),
        ({"sample_rate": [1]}, {}, "core:sample_rate"),
        ({"datatype": None}, {}, "pass --format"),
        ({"datatype": "cf16_le"}, {}, "core:datatype is 'cf16_le'"),
        ({"num_channels": 0}, {}, "core:num_channels"),
        ({"trailing_bytes": 10**6}, {}, "no samples"),
        ({"captures": [{"sample_start": -1}]}, {}, "core:sample_start"),
        ({}, {"sample_rate_hz": 44_100}, "leave out --rate"),
        ({}, {"format": "cu8"}, "leave out --format"),
        ({"captures": [{"frequency": 1e9}]}, {"center_hz": 2e9}, "leave out --center"),
    ],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, fields, options, words):
    path = write_sigmf(tmp_path / "a", bytes(80), **fields)
    with pytest.raises(InputError, match=f"a.sigmf-meta: .*{words}"):
        open_recording(path, **options)


def test_options_that_agree_with_the_metadata_are_fine(tmp_path):
    path = write_sigmf(tmp_path / "a", SIGNAL, "ci16_le")
    recording = open_recording(path, sample_rate_hz=RATE, format="cs16", center_hz=1e9)
    assert spans(recording) == [(0, 3000, 1e9)]


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("core:dataset", "../a.sigmf-data", "not a file beside"),
        ("dpasync:format_version", 2, "newer gr-dpasync"),
        ("x", json.loads("[" * 31 + "]" * 31), "more than 32 deep"),
        ("x", "x" * 2**24, "larger than 16 MiB"),
    ],
    ids=["path", "version", "depth", "size"],
)
def test_limits(tmp_path, key, value, words):
    path = write_sigmf(tmp_path / "a", SIGNAL)
    meta = json.loads(path.read_text())
    meta["global"][key] = value
    path.write_text(json.dumps(meta))
    with pytest.raises(InputError, match=words):
        open_recording(path)


def test_nesting_that_would_overflow_the_stack(tmp_path):
    with pytest.raises(InputError, match="more than 32 deep"):
        open_recording(write(tmp_path / "a.sigmf-meta", b"[" * 10**6))
