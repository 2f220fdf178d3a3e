# SPDX-License-Identifier: GPL-3.0-or-later
"""Tells a recording's format, and squares its metadata with what the user passed."""

import logging
import math
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from ..errors import InputError
from .archive import is_archive, read_archive
from .blue import is_blue, read_blue
from .content import as_audio, holds_no_floats, likelier_format
from .encoding import Encoding, parse_encoding
from .gnuradio_meta import is_header, read_gnuradio_meta
from .layout import Layout, checked_frequency, checked_rate
from .names import hints_in
from .reader import Recording
from .sdriq import is_sdriq, read_sdriq
from .sigmf import DATA_SUFFIX, META_SUFFIX, dataset_of, read_sigmf
from .source import PIPE_HEAD_BYTES, Source
from .wav import is_wav, read_wav

_LOG = logging.getLogger("dpasync")
_FORMATS = "cf32, cs16, cs8, cu8 or a SigMF datatype"
_COMPRESSED = (b"\x1f\x8b\x08", b"\xfd7zXZ\x00", b"PK\x03\x04", b"\x28\xb5\x2f\xfd", b"fLaC")


def open_recording(
    path: str | os.PathLike[str],
    *,
    sample_rate_hz: float | None = None,
    center_hz: float | None = None,
    format: str | None = None,
    channel: int | None = None,
    warn: Callable[[str], None] = _LOG.warning,
) -> Recording:
    """Opens SigMF, WAV, GNU Radio meta, SDRangel, BLUE or raw samples. `-` is standard input.

    The options supply what the file does not say. They win over its name, but contradicting its
    metadata is an InputError, as is any other reason that it cannot be read. `warn` gets one line
    for each kind of damage, here or while reading.
    """
    name = "standard input" if os.fspath(path) == "-" else os.fspath(path)
    try:
        layout = _open(Path(path), sample_rate_hz, center_hz, format)
        count = layout.encoding.channel_count
        channel = layout.usual_channel if channel is None else channel
        if channel is None and count > 1:
            layout.warn(f"reading channel 0 of {count}; pass --channel for another")
        if not 0 <= (channel or 0) < count:
            raise InputError(f"there is no channel {channel}: pass --channel 0 to {count - 1}")
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except OSError as error:
        raise InputError(f"{error.filename or name}: {error.strerror}") from None
    for text in layout.warnings:
        warn(f"{name}: {text}")
    return Recording(name, layout, channel or 0, warn)


def open_at_rate(
    path: Path, usual_rate_hz: float, warn: Callable[[str], None] = _LOG.warning
) -> Recording:
    """A recording that does not state its rate gets the usual one."""
    try:
        return open_recording(path, warn=warn)
    except InputError:  # Any other fault comes up again.
        return open_recording(path, sample_rate_hz=usual_rate_hz, warn=warn)


def _open(path: Path, rate_hz: float | None, center_hz: float | None, format: str | None) -> Layout:
    given = None if format is None else parse_encoding(format)
    if format is not None and given is None:
        raise InputError(f"there is no format {format!r}: pass --format {_FORMATS}")
    if rate_hz is not None:
        rate_hz = checked_rate(rate_hz, "--rate")
    layout = _parse(path, rate_hz, given)
    if given and given.name != layout.encoding.name:
        raise InputError(f"it says its samples are {layout.encoding.name}: leave out --format")
    _settle_rate(layout, rate_hz)
    if not layout.extents:
        raise InputError("it holds no samples")
    if layout.metadata and holds_no_floats(layout, is_raw=False):
        raise InputError(
            f"its bytes are not {layout.encoding.name} samples: correct core:datatype, "
            "or remove it and pass --format"
        )
    _settle_center(layout, center_hz, None if layout.metadata else hints_in(path.name).center_hz)
    if layout.source.is_open_ended and not _runs_to_end(layout):
        raise InputError(f"only {PIPE_HEAD_BYTES >> 20} MiB of it can be piped: pass a file")
    return layout


def _parse(path: Path, rate_hz: float | None, given: Encoding | None) -> Layout:
    if meta_path := _sigmf_meta_for(path):
        return read_sigmf(meta_path, rate_hz, given)
    if path.parent.is_file():
        member = path.name.removesuffix(META_SUFFIX).removesuffix(DATA_SUFFIX)
        return read_archive(Source(path.parent), member, rate_hz, given)
    if not path.exists() and Path(f"{path}.sigmf").is_file():
        path = Path(f"{path}.sigmf")
    source = Source(path)
    head = source.read_header(0, 512)
    if is_wav(head):
        layout = read_wav(source)
        if layout.extents and not (given and given.is_complex):
            as_audio(layout)
        return layout
    if is_blue(head):
        return read_blue(source)
    if is_sdriq(head):
        return read_sdriq(source)
    if is_archive(head):
        return read_archive(source, None, rate_hz, given)
    if is_header(head):
        if path.suffix == ".hdr":
            return read_gnuradio_meta(Source(path.with_suffix("")), source)
        return read_gnuradio_meta(source, None)
    if Path(f"{path}.hdr").is_file():
        headers = Source(Path(f"{path}.hdr"))
        if is_header(headers.read_header(0, 512)):
            return read_gnuradio_meta(source, headers)
    return _read_raw(source, head, rate_hz, given)


def _sigmf_meta_for(path: Path) -> Path | None:
    if path.name.endswith(META_SUFFIX):
        return None if path.parent.is_file() else path
    if str(path) == "-":
        return None
    # A shell completes the pair's common start, which ends in ".sigmf-".
    stem = str(path).removesuffix(DATA_SUFFIX).removesuffix(".sigmf-")
    meta_path = Path(stem + META_SUFFIX)
    if meta_path.is_file() and (stem != str(path) or not path.is_file()):
        return meta_path
    if not path.is_file():
        return None
    # A file of any name may be the core:dataset of the metadata beside it.
    for candidate in (meta_path, path.with_suffix(META_SUFFIX)):
        if candidate.is_file() and dataset_of(candidate) == path.name:
            return candidate
    return None


def _read_raw(source: Source, head: bytes, rate_hz: float | None, given: Encoding | None) -> Layout:
    hints = hints_in(source.path.name)
    encoding = given or hints.encoding
    if not source.size:
        raise InputError("it is empty")
    if encoding is None:
        if head.startswith(_COMPRESSED):
            raise InputError("it is compressed: unpack it first")
        cause = {
            DATA_SUFFIX: f"its {META_SUFFIX} file is missing",
            ".wav": "it has no WAV header",
            ".sdriq": "its SDRangel header is damaged, or from before version 4.2.1",
            ".sigmf": "it is not a tar archive",
        }.get(source.path.suffix.lower(), "its format is unknown")
        needs_rate = rate_hz is None and not hints.sample_rate_hz
        also = ", and --rate" if needs_rate else ""
        raise InputError(f"{cause}: for raw samples pass --format ({_FORMATS}){also}")
    if rate_hz is None and hints.sample_rate_hz:
        rate_hz = checked_rate(hints.sample_rate_hz, "the rate in its name")
    layout = Layout(source, encoding, rate_hz)
    layout.add(0, source.size, None)
    if layout.extents:
        _check_raw_format(layout, is_given=given is not None)
    return layout


def _check_raw_format(layout: Layout, is_given: bool) -> None:
    """Integers can be anything, so there the user has the last word."""
    name, likelier = layout.encoding.name, likelier_format(layout)
    is_float = layout.encoding.kind == "float"
    if holds_no_floats(layout, is_raw=True):
        raise InputError(f"its bytes are not {name} samples: pass --format {likelier or _FORMATS}")
    if likelier and not is_float:
        cause = f"its bytes look like {likelier} and not {name}"
        if not is_given:
            raise InputError(f"{cause}, as its name has it: pass --format to say which")
        layout.warn(f"{cause}: check --format")


def _settle_rate(layout: Layout, given_hz: float | None) -> None:
    stated_hz = layout.sample_rate_hz = layout.sample_rate_hz or given_hz
    if stated_hz is None:
        raise InputError("its sample rate is unknown: pass --rate, such as --rate 2.4M")
    if given_hz is not None and not math.isclose(given_hz, stated_hz, rel_tol=1e-9):
        raise InputError(
            f"it says its sample rate is {stated_hz:.12g} Hz, not {given_hz:.12g}: leave out --rate"
        )


def _settle_center(layout: Layout, given_hz: float | None, named_hz: float | None) -> None:
    stated_hz = next((e.center_hz for e in layout.extents if e.center_hz is not None), None)
    if stated_hz is not None and layout.extents[0].center_hz is None:
        layout.warn(f"it states no centre at its start: taking the first, {stated_hz:.12g} Hz")
    if given_hz is not None:
        given_hz = checked_frequency(given_hz, "--center")
        # Recorders write 0 when they do not know.
        if stated_hz and not math.isclose(given_hz, stated_hz, rel_tol=1e-12):
            raise InputError(
                f"it says its centre is {stated_hz:.12g} Hz, not {given_hz:.12g}: "
                "leave out --center"
            )
    center_hz = next((hz for hz in (given_hz, stated_hz, named_hz) if hz is not None), None)
    layout.extents = [
        replace(extent, center_hz=center_hz) if extent.center_hz in (None, stated_hz) else extent
        for extent in layout.extents
    ]


def _runs_to_end(layout: Layout) -> bool:
    """Whether the samples are one block that goes on past the head of a pipe."""
    first, frame_bytes = layout.extents[0], layout.encoding.frame_bytes
    end = first.byte_offset + first.block_samples * frame_bytes
    return not layout.metadata and layout.source.size - end < frame_bytes
