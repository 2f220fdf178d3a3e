# SPDX-License-Identifier: GPL-3.0-or-later
"""Writes recordings as other programs do, without the product's help."""

import json
import struct
import tarfile
import zlib

import numpy as np
from gnuradio.dpasync.recording import open_recording

RATE = 48_000
DATATYPES = [
    shape + value + order
    for shape in "cr"
    for value in ("f32", "f64", "i32", "i16", "u32", "u16", "i8", "u8")
    for order in ([""] if value[1:] == "8" else ["_le", "_be"])
]


def noise(count, snr_db, seed=1):
    pairs = np.random.default_rng(seed).standard_normal((count, 2))
    return (pairs @ [1, 1j]) * np.sqrt(0.5 * 10 ** (-snr_db / 10))


def tone(count, freq_hz, rate=RATE):
    return np.exp(2j * np.pi * freq_hz / rate * np.arange(count))


def signal(count=3000):
    return 0.5 * (tone(count, 1234.5) + noise(count, 20))


def values(samples):
    """I and Q, interleaved."""
    return np.ascontiguousarray(samples, complex).view(float).ravel()


def encode(samples, datatype):
    numbers = values(samples) if datatype[0] == "c" else np.real(samples).ravel()
    kind, bits = datatype[1], int(datatype[2:].partition("_")[0])
    if kind != "f":
        numbers = np.rint(numbers * 2 ** (bits - 1) + ((2**bits - 1) / 2 if kind == "u" else 0))
    return numbers.astype(f"{'>' if '_be' in datatype else '<'}{kind}{bits // 8}").tobytes()


def core(fields):
    return {f"core:{key}": value for key, value in fields.items() if value is not None}


def write_sigmf(stem, data, datatype="cf32_le", captures=({"sample_start": 0},), **fields):
    fields = {"version": "1.2.0", "datatype": datatype, "sample_rate": RATE, **fields}
    meta = {"global": core(fields), "captures": [core(c) for c in captures], "annotations": []}
    data_name = fields.get("dataset") or f"{stem.name}.sigmf-data"
    stem.with_name(data_name).write_bytes(
        data if isinstance(data, bytes) else encode(data, datatype)
    )
    path = stem.with_name(f"{stem.name}.sigmf-meta")
    path.write_text(json.dumps(meta))
    return path


def dated(starts, times_s):
    return [
        {"sample_start": int(start), "datetime": f"2026-01-02T03:04:{5 + time_s:012.9f}Z"}
        for start, time_s in zip(starts, times_s, strict=True)
    ]


def write_archive(path, *meta_paths):
    with tarfile.open(path, "w") as archive:
        for meta in meta_paths:
            for file in (meta.with_suffix(".sigmf-data"), meta):
                archive.add(file, f"{meta.stem}/{file.name}")
    return path


def chunk(name, body, size=None):
    return (
        name + struct.pack("<I", len(body) if size is None else size) + body + bytes(len(body) % 2)
    )


def fmt_chunk(bits=16, channels=2, is_float=False, extensible=False, rate=RATE):
    tag, frame = 3 if is_float else 1, channels * bits // 8
    body = struct.pack(
        "<HHIIHH", 0xFFFE if extensible else tag, channels, rate, rate * frame, frame, bits
    )
    if extensible:
        body += struct.pack("<HHII", 22, bits, 3, tag) + bytes.fromhex("00001000800000aa00389b71")
    return chunk(b"fmt ", body)


def wav_data(numbers, bits=16, is_float=False):
    if is_float:
        return numbers.astype(f"<f{bits // 8}").tobytes()
    codes = (np.rint(numbers * 2 ** (bits - 1)) + (128 if bits == 8 else 0)).astype("<i4")
    return codes.view("u1").reshape(-1, 4)[:, : bits // 8].tobytes()


def riff(*chunks, magic=b"RIFF"):
    body = b"WAVE" + b"".join(chunks)
    return magic + struct.pack("<I", len(body)) + body


def wav(samples, bits=16, is_float=False, extensible=False):
    data = wav_data(values(samples), bits, is_float)
    return riff(fmt_chunk(bits, 2, is_float, extensible), chunk(b"data", data))


def rf64(samples, *after):
    data = wav_data(values(samples))
    ds64 = chunk(b"ds64", struct.pack("<QQQI", 0, len(data), len(samples), 0))
    return riff(ds64, fmt_chunk(), chunk(b"data", data, 0xFFFFFFFF), *after, magic=b"RF64")


def kiwi(samples, lost=()):
    chunks = [fmt_chunk()]
    for index, first in enumerate(range(0, len(samples), 512)):
        time_ns = round((1000 + first / (RATE + 0.5)) * 1e9) if index else 77
        if index not in lost:
            chunks.append(chunk(b"kiwi", struct.pack("<BxII", 1, *divmod(time_ns, 10**9))))
            chunks.append(chunk(b"data", wav_data(values(samples[first : first + 512]))))
    return riff(*chunks)


def sdriq(samples, bits=16, center_hz=435_000_000, time=1_700_000_000_123):
    header = struct.pack("<IQQII", RATE, center_hz, time, bits, 0)
    codes = np.rint(values(samples) * 2 ** (bits - 1)).astype("<i2" if bits == 16 else "<i4")
    return header + struct.pack("<I", zlib.crc32(header)) + codes.tobytes()


def blue(data, letters="CF", order="<", keywords=(), kind=1000, detached=False):
    """Each keyword is (name, text or number). It is dated 1 s and 250 ns after 1970 began."""
    records = b""
    for name, value in keywords:
        is_text = isinstance(value, str)
        body = value.encode() if is_text else struct.pack(order + "d", value)
        length = -(-(8 + len(body) + len(name)) // 8) * 8
        lengths = struct.pack(order + "ihB", length, length - len(body), len(name))
        records += (lengths + (b"A" if is_text else b"D") + body + name.encode()).ljust(
            length, b"\0"
        )
    stored = b"" if detached else data.ljust(-(-len(data) // 512) * 512, b"\0")
    header = bytearray(512)
    header[:12] = b"BLUE" + 2 * (b"EEEI" if order == "<" else b"IEEE")
    struct.pack_into(order + "i", header, 12, detached)
    place = (1 + len(stored) // 512, len(records), 0 if detached else 512, len(data))
    struct.pack_into(
        order + "iiddi2s2xd", header, 24, *place, kind, letters.encode(), 631_152_000.5
    )
    struct.pack_into(order + "i92s", header, 160, 23, b"VER=1.1\0TC_PREC=2.5e-7\0")
    struct.pack_into(order + "ddi", header, 256, 0.5, 1 / RATE, 1)
    return bytes(header) + stored + records


def write_gnuradio_meta(path, samples, detached=False, tags=(), segment=1000):
    """By GNU Radio's own sink. Each tag is (offset, key, value)."""
    import pmt
    from gnuradio import blocks, gr

    def as_pmt(value):
        if isinstance(value, tuple):
            return pmt.make_tuple(pmt.from_uint64(value[0]), pmt.from_double(value[1]))
        return pmt.to_pmt(value)

    tags = [gr.python_to_tag((at, pmt.intern(k), as_pmt(v), pmt.PMT_F)) for at, k, v in tags]
    source = blocks.vector_source_c(samples.astype(np.complex64), tags=tags)
    sink = blocks.file_meta_sink(
        8, str(path), RATE, 1, blocks.GR_FILE_FLOAT, True, segment, pmt.make_dict(), detached
    )
    flowgraph = gr.top_block()
    flowgraph.connect(source, sink)
    flowgraph.run()
    sink.close()
    return path


def write(path, data):
    path.write_bytes(data)
    return path


def read(path, **options):
    """The recording, all its samples, and the warnings."""
    warnings = []
    recording = open_recording(path, warn=warnings.append, **options)
    samples = np.concatenate([chunk.samples for chunk in recording.chunks(700)])
    return recording, samples, warnings


def spans(recording):
    return [(s.position, s.sample_count, s.center_hz) for s in recording.segments]
