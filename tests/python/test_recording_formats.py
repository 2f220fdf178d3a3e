# SPDX-License-Identifier: GPL-3.0-or-later
"""WAV, raw and GNU Radio files, pipes, and damage."""

import os
import struct
import threading

import numpy as np
import pytest
import recording_files as files
from gnuradio.dpasync.errors import InputError
from gnuradio.dpasync.recording import open_recording, source
from numpy.testing import assert_allclose
from recording_files import (
    RATE,
    chunk,
    encode,
    fmt_chunk,
    kiwi,
    read,
    rf64,
    riff,
    signal,
    spans,
    tone,
    values,
    wav,
    wav_data,
    write,
    write_gnuradio_meta,
)

SIGNAL = signal()
DATA = wav_data(values(SIGNAL))
LIST = chunk(b"LIST", b"INFOodd")


@pytest.mark.parametrize("extensible", [False, True])
@pytest.mark.parametrize("kind", ["8", "16", "24", "32", "f32", "f64"])
def test_wav_sample_types(tmp_path, kind, extensible):
    bits = int(kind.lstrip("f"))
    path = write(tmp_path / "a.wav", wav(SIGNAL, bits, "f" in kind, extensible))
    recording, samples, warnings = read(path)
    assert_allclose(samples, SIGNAL, rtol=0, atol=1.5 * 2.0**-bits + 1e-7)
    assert (recording.sample_rate_hz, recording.is_real, warnings) == (RATE, False, [])


WAV_SHAPES = {
    "chunks around": (riff(LIST, fmt_chunk(), LIST, chunk(b"data", DATA), LIST), None),
    "unpadded chunk": (riff(fmt_chunk(), LIST[:-1], chunk(b"data", DATA)), None),
    "format last": (riff(chunk(b"data", DATA), fmt_chunk()), None),
    "ID3 tag": (wav(SIGNAL) + b"TAG".ljust(128, b"x"), None),
    "RF64": (rf64(SIGNAL, LIST), None),
    "streamed": (riff(fmt_chunk(), chunk(b"data", DATA, 0xFFFFFFFF)), None),
    "zero length": (riff(fmt_chunk(), chunk(b"data", DATA, 0)), "length field is wrong"),
    "stale length": (riff(fmt_chunk(), chunk(b"data", DATA, 4000)), "length field is wrong"),
    "cut short": (riff(fmt_chunk(), chunk(b"data", DATA, 10**6)), "cut short at sample 3000"),
    "KiwiSDR": (kiwi(SIGNAL), None),
    "KiwiSDR cut": (kiwi(np.append(SIGNAL, np.ones(20) / 2))[:-80], "cut short at sample 3000"),
    "KiwiSDR cut in a header": (kiwi(SIGNAL) + b"kiwi\x0a\0\0\0\1\0", None),
}


@pytest.mark.parametrize("shape", WAV_SHAPES)
def test_wav_shapes(tmp_path, shape):
    data, words = WAV_SHAPES[shape]
    recording, samples, warnings = read(write(tmp_path / "a.wav", data))
    assert_allclose(samples, SIGNAL, atol=3e-5)
    assert spans(recording) == [(0, 3000, None)]
    assert [words in warning for warning in warnings] == ([True] if words else [])


def test_a_wav_length_that_has_wrapped(tmp_path):
    path = write(tmp_path / "a.wav", wav(SIGNAL))
    with open(path, "r+b") as file:  # sparse
        file.seek(44 + 2**32)
        file.write(DATA + LIST)
    recording = open_recording(path)
    assert recording.sample_count == 2**30 + 3000
    (last,) = recording.chunks(start=2**30)
    assert_allclose(last.samples, SIGNAL, atol=3e-5)


def test_mono_is_real_and_four_channels_are_two_pairs(tmp_path):
    mono = riff(fmt_chunk(channels=1), chunk(b"data", wav_data(SIGNAL.real)))
    recording, samples, _ = read(write(tmp_path / "a.wav", mono))
    assert recording.is_real
    assert_allclose(samples, SIGNAL.real, atol=2e-5)
    pairs = wav_data(values(np.column_stack([SIGNAL, -SIGNAL])))
    path = write(tmp_path / "b.wav", riff(fmt_chunk(channels=4), chunk(b"data", pairs)))
    assert_allclose(read(path, channel=1)[1], -SIGNAL, atol=3e-5)


def test_blocks_that_a_kiwisdr_lost_are_a_gap(tmp_path):
    path = write(tmp_path / "20171127T104156Z_77500_x_iq.wav", kiwi(signal(5120), lost=(4, 5)))
    assert spans(open_recording(path)) == [(0, 2048, 77_500), (3072, 2048, 77_500)]


def test_a_wav_centre_comes_from_its_auxi_chunk_or_else_its_name(tmp_path):
    path = write(tmp_path / "HDSDR_20200101_120000Z_7100kHz_RF.wav", wav(SIGNAL))
    assert open_recording(path).center_hz == 7.1e6
    auxi = chunk(b"auxi", struct.pack("<H30xI", 2020, 7_100_250))
    write(path, riff(fmt_chunk(), auxi, chunk(b"data", DATA)))
    assert open_recording(path).center_hz == 7_100_250


@pytest.mark.parametrize(
    ("name", "datatype", "rate", "center"),
    [
        ("gqrx_20240101_120000_145500000_1800000_fc.raw", "cf32_le", 1.8e6, 145.5e6),
        ("g001_433.92M_250k.cu8", "cu8", 250e3, 433.92e6),
        ("g012_868M_1024k.cs16", "ci16_le", 1.024e6, 868e6),
        ("2.4GHz-10Msps.cs8", "ci8", 1e7, 2.4e9),
        ("20m_48ksps.cf32", "cf32_le", 48e3, None),
    ],
)
def test_raw_files_are_read_by_their_names_unless_told_otherwise(
    tmp_path, name, datatype, rate, center
):
    path = write(tmp_path / name, encode(SIGNAL, datatype))
    recording, samples, _ = read(path)
    assert (recording.sample_rate_hz, recording.center_hz) == (rate, center)
    assert_allclose(samples, SIGNAL, atol=0.006)
    told = open_recording(path, sample_rate_hz=5, center_hz=6, format="ru8")
    assert (told.sample_rate_hz, spans(told)) == (5, [(0, path.stat().st_size, 6)])


def test_cu8_is_centred_between_two_codes(tmp_path):
    samples = read(write(tmp_path / "1k.cu8", bytes([127, 128, 0, 255])))[1]
    assert list(samples * 128) == [-0.5 + 0.5j, -127.5 + 127.5j]


@pytest.mark.parametrize(
    ("name", "data", "words"),
    [
        ("a.bin", DATA, "pass --format .* and --rate"),
        ("a.cs16", DATA, "pass --rate"),
        ("a_250k_500k.cs16", DATA, "pass --rate"),
        ("a.sigmf-data", DATA, "sigmf-meta file is missing"),
        ("a_1k.cs16", b"", "empty"),
        ("a.wav", DATA, "no WAV header"),
        ("a.wav", riff(fmt_chunk(), chunk(b"data", b""), LIST), "no samples"),
        ("a.wav", riff(chunk(b"data", DATA)), "no 'fmt ' chunk"),
        ("a.wav", riff(chunk(b"fmt ", b"\x55\0" + bytes(14))), "not PCM"),
        ("a.wav", riff(fmt_chunk(rate=0), chunk(b"data", DATA)), "pass --rate"),
        ("a.wav", riff(fmt_chunk(), bytes(10**6)), "more than 10000 chunks"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_nothing_is_guessed(tmp_path, name, data, words):
    with pytest.raises(InputError, match=f"{name}: .*{words}"):
        open_recording(write(tmp_path / name, data))


@pytest.mark.parametrize("is_wav", [False, True])
@pytest.mark.parametrize("head_bytes", [1001, 10**6])
def test_a_pipe_longer_or_shorter_than_what_is_kept(tmp_path, monkeypatch, head_bytes, is_wav):
    monkeypatch.setattr(source, "PIPE_HEAD_BYTES", head_bytes)
    os.mkfifo(pipe := tmp_path / "pipe")
    data = riff(fmt_chunk(), chunk(b"data", DATA, 0xFFFFFFFF)) if is_wav else DATA
    writer = threading.Thread(target=pipe.write_bytes, args=(data + b"x",))
    writer.start()
    recording, samples, warnings = read(pipe, sample_rate_hz=RATE, format="cs16")
    writer.join()
    assert_allclose(samples, SIGNAL, atol=3e-5)
    assert (recording.sample_count, recording.is_open_ended) == (3000, head_bytes == 1001)
    assert len(warnings) == 1 and "partial sample at sample 3000" in warnings[0]


TAGS = [
    (0, "rx_time", (1_700_000_000, 0.25)),
    (0, "rx_freq", 915e6),
    (0, "note", np.arange(5, dtype=np.float32)),
    (300, "burst", True),  # from here on, the sink's own count is 300 samples behind
    (1500, "rx_time", (1_700_000_001, 0.25)),
    (2700, "rx_freq", 916e6),
]


@pytest.mark.parametrize("name", ["attached", "detached", "detached.hdr"])
def test_gnuradio_files_with_a_jump_in_time_and_a_retune(tmp_path, name):
    write_gnuradio_meta(tmp_path / name.removesuffix(".hdr"), SIGNAL, name != "attached", TAGS)
    recording, samples, warnings = read(tmp_path / name)
    assert_allclose(samples, SIGNAL, atol=1e-7)
    assert (recording.start_time_ns, warnings) == (1_700_000_000_250_000_000, [])
    assert spans(recording) == [(0, 1500, 915e6), (RATE, 1200, 915e6), (RATE + 1200, 300, 916e6)]


@pytest.mark.parametrize("detached", [False, True])
@pytest.mark.parametrize("segment", [1300, 10**6])
def test_a_gnuradio_header_that_was_never_closed(tmp_path, detached, segment):
    path = write_gnuradio_meta(tmp_path / "a", SIGNAL, detached, segment=segment)
    headers = tmp_path / "a.hdr" if detached else path
    before, key, after = headers.read_bytes().rpartition(b"\x00\x05bytes\x0b")
    write(headers, before + key + bytes(8) + after[8:])
    recording, samples, warnings = read(path)
    assert_allclose(samples, SIGNAL, atol=1e-7)
    assert (spans(recording), recording.start_time_ns) == ([(0, 3000, None)], None)
    assert len(warnings) == 1 and "never closed" in warnings[0]


def test_a_gnuradio_file_whose_first_time_comes_late(tmp_path):
    tags = [(480, "rx_time", (1_700_000_000, 0.5))]
    recording = open_recording(write_gnuradio_meta(tmp_path / "a", SIGNAL, tags=tags))
    assert spans(recording) == [(0, 3000, None)]
    assert recording.start_time_ns == 1_700_000_000_490_000_000


def test_a_gnuradio_file_is_read_up_to_a_change_of_rate(tmp_path):
    path = write_gnuradio_meta(tmp_path / "a", SIGNAL, tags=[(1200, "rx_rate", 1e6)])
    recording, _, warnings = read(path)
    assert recording.sample_count == 1200 and "change of rate" in warnings[0]


@pytest.mark.parametrize(
    ("value", "words"),
    [(np.nan, "NaN"), (complex(0, np.inf), "NaN"), (0, "a run of zeros"), (1 - 0.5j, "clipping")],
)
def test_damage_is_warned_of_once_with_its_position(tmp_path, value, words):
    damaged = SIGNAL.copy()
    damaged[696:900] = damaged[2000:2300] = value  # across two chunks, and again
    _, samples, warnings = read(write(tmp_path / "48k.cf32", encode(damaged, "cf32_le")))
    assert len(warnings) == 1 and words in warnings[0] and "sample 696 (0.0145 s)" in warnings[0]
    assert_allclose(samples, np.where(np.isfinite(damaged), damaged, 0), atol=1e-7)


@pytest.mark.parametrize("datatype", ["cu8", "ci8", "ci16_le", "ci32_le"])
def test_integers_clip_at_their_last_code(tmp_path, datatype):
    data = encode(SIGNAL, datatype)
    frame = len(data) // 3000
    top = b"\xff" * (frame // 2 - 1) + (b"\xff" if "u" in datatype else b"\x7f")
    path = write(tmp_path / f"1k.{datatype}", data + top * 40 + b"x")
    warnings = read(path)[2]
    assert len(warnings) == 2
    assert "partial sample at sample 3020" in warnings[0]
    assert "clipping at sample 3000" in warnings[1]


def test_a_computed_tone_of_amplitude_one_is_not_clipped(tmp_path):
    assert not read(write(tmp_path / "1k.cf32", encode(tone(3000, RATE / 4), "cf32_le")))[2]


@pytest.mark.parametrize(("bits", "time"), [(16, 1_700_000_000), (24, 1_700_000_000_000)])
def test_sdrangel(tmp_path, bits, time):
    path = write(tmp_path / "any name", files.sdriq(files.signal(), bits, 10**10, time))
    recording, samples, warnings = read(path)
    assert_allclose(samples, files.signal(), rtol=0, atol=2.0 ** (1 - bits))
    assert (recording.sample_rate_hz, recording.center_hz, warnings) == (files.RATE, 1e10, [])
    assert recording.start_time_ns == 1_700_000_000 * 10**9


def test_sdrangel_with_a_damaged_header(tmp_path):
    path = write(tmp_path / "a.sdriq", b"\1" + files.sdriq(files.signal())[1:])
    with pytest.raises(InputError, match=r"SDRangel header is damaged.*--format"):
        read(path)


@pytest.mark.parametrize(
    ("letters", "datatype", "keywords"),
    [
        ("CF", "cf32_le", [("NOTE", "odd"), ("RF_FREQ", 9e8)]),
        ("CI", "ci16_be", [("COL_RF", 8e8), ("CHAN_RF", 9e8)]),
        ("CB", "ci8", [("RF_FREQ", "900000000")]),
        ("CL", "ci32_le", [("COL_RF", 9e8)]),
        ("SD", "rf64_be", [("RF_FREQ", 9e8)]),
    ],
)
@pytest.mark.parametrize("detached", [False, True])
def test_midas_blue(tmp_path, letters, datatype, keywords, detached):
    data, order = files.encode(files.signal(), datatype), ">" if "be" in datatype else "<"
    write(tmp_path / "a.det", data if detached else b"")
    path = write(tmp_path / "a.tmp", files.blue(data, letters, order, keywords, detached=detached))
    recording, samples, warnings = read(path)
    assert_allclose(
        samples, files.signal().real if letters[0] == "S" else files.signal(), atol=0.006
    )
    assert (recording.sample_rate_hz, recording.center_hz, warnings) == (files.RATE, 9e8, [])
    assert recording.start_time_ns == 1_000_000_250


@pytest.mark.parametrize(
    ("how", "words"), [({"kind": 2000}, "type 2000"), ({"letters": "SP"}, "'SP'")]
)
def test_blue_that_holds_no_samples_over_time(tmp_path, how, words):
    with pytest.raises(InputError, match=words):
        read(write(tmp_path / "a.tmp", files.blue(bytes(80), **how)))


def test_blue_that_is_cut_short(tmp_path):
    path = write(tmp_path / "a.tmp", files.blue(files.encode(files.signal(), "cf32_le"))[:1312])
    recording, _, warnings = read(path)
    assert recording.sample_count == 100 and "data_size is wrong" in warnings[0]
