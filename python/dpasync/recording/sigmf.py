# SPDX-License-Identifier: GPL-3.0-or-later
"""SigMF metadata. It reads only the keys that place samples, so slips in others do no harm."""

import json
import reprlib
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from ..errors import InputError
from .encoding import MAX_CHANNELS, Encoding, parse_encoding
from .layout import (
    MAX_EXTENTS,
    MAX_METADATA_BYTES,
    MAX_METADATA_DEPTH,
    MAX_POSITION,
    NS_PER_S,
    Layout,
    checked_frequency,
    checked_rate,
)
from .source import Source
from .stamps import Joint, weigh_stamps
from .timestamps import parse_time

META_SUFFIX = ".sigmf-meta"
DATA_SUFFIX = ".sigmf-data"
FORMAT_VERSION_KEY = "dpasync:format_version"
FORMAT_VERSION = 1
TIME_KEY = "dpasync:time_s"
# A stamp in whole seconds is more often a round time than a coarse one.
_COARSEST_STAMP_NS = 1_000_000


@dataclass(frozen=True)
class _Capture:
    sample_start: int
    header_bytes: int
    global_index: int | None
    center_hz: float | None
    time_text: Any


class Metadata:
    """A parsed .sigmf-meta file."""

    def __init__(self, source: Source, offset: int, size: int) -> None:
        if size > MAX_METADATA_BYTES:
            raise InputError(f"the metadata is larger than {MAX_METADATA_BYTES >> 20} MiB")
        document = _parse_json(source.read_header(offset, size))
        if not isinstance(document, dict) or not isinstance(document.get("global"), dict):
            raise InputError("the metadata has no 'global' object")
        self._global: dict[str, Any] = document["global"]
        version = _count(self._global, FORMAT_VERSION_KEY) or 0
        if version > FORMAT_VERSION:
            raise InputError(f"{FORMAT_VERSION_KEY} is {version}: it needs a newer gr-dpasync")
        self._annotations = document.get("annotations")
        self._captures = _parse_captures(document.get("captures") or [{}], self._global)

    def dataset_name(self, meta_name: str) -> str:
        """The name of the file of samples, which lies beside the metadata."""
        name = self._global.get("core:dataset")
        if name is None:
            return meta_name[: -len(META_SUFFIX)] + DATA_SUFFIX
        if not isinstance(name, str) or not name.isprintable() or Path(name).name != name:
            raise InputError(f"core:dataset is {reprlib.repr(name)}, not a file beside this one")
        return name

    def missing_dataset(self, name: str) -> InputError:
        if self._global.get("core:metadata_only") is True:
            return InputError("core:metadata_only is set: it describes samples but has none")
        return InputError(f"its samples should be in {name}, which is missing")

    def layout(
        self, source: Source, offset: int, size: int, rate_hz: float | None, given: Encoding | None
    ) -> Layout:
        """For samples in those bytes. `rate_hz` and `given` stand in for missing keys."""
        stated_hz = _number(self._global, "core:sample_rate")
        if stated_hz:
            rate_hz = checked_rate(stated_hz, "core:sample_rate")
        layout = Layout(source, self._encoding(given), rate_hz, metadata=self._global)
        layout.annotations = self._annotations
        datatype = self._global.get("core:datatype")
        if datatype and "_" not in datatype and layout.encoding.value_bytes > 1:
            layout.warn(f"core:datatype names no byte order: reading {layout.encoding.name}")
        end = offset + size - (_count(self._global, "core:trailing_bytes") or 0)
        _place_captures(layout, self._captures, offset, end)
        return layout

    def _encoding(self, given: Encoding | None) -> Encoding:
        datatype = self._global.get("core:datatype")
        if datatype is None and given is None:
            raise InputError("core:datatype is missing: pass --format, such as --format ci16_le")
        encoding = given if datatype is None else parse_encoding(str(datatype))
        if encoding is None:
            raise InputError(f"core:datatype is {reprlib.repr(datatype)}, which SigMF lacks")
        channel_count = _count(self._global, "core:num_channels")
        if channel_count is not None and not 1 <= channel_count <= MAX_CHANNELS:
            raise InputError(f"core:num_channels is {channel_count}, not 1 to {MAX_CHANNELS}")
        return replace(encoding, channel_count=channel_count or 1)


def read_sigmf(meta_path: Path, rate_hz: float | None, given: Encoding | None) -> Layout:
    meta = Source(meta_path)
    metadata = Metadata(meta, 0, meta.size)
    name = metadata.dataset_name(meta_path.name)
    try:
        data_path = meta_path.parent / name
        is_there = data_path.is_file()
    except OSError:
        is_there = False
    if not is_there:
        raise metadata.missing_dataset(name)
    source = Source(data_path)
    layout = metadata.layout(source, 0, source.size, rate_hz, given)
    layout.files.append(meta_path)
    return layout


def dataset_of(meta_path: Path) -> str | None:
    """The name of the file that the metadata describes, if it can be told."""
    meta = Source(meta_path)
    try:
        return Metadata(meta, 0, meta.size).dataset_name(meta_path.name)
    except InputError:
        return None


@dataclass(frozen=True)
class Annotation:
    start: int
    """Counts the stored samples."""
    count: int | None
    time_s: float | None
    """When it is to be sent, from the payload's start."""


def read_annotations(entries: Any, global_fields: dict[str, Any]) -> list[Annotation]:
    """In the order of their starts."""
    entries = [entries] if isinstance(entries, dict) and entries else entries or []
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise InputError("'annotations' is not a list of objects")
    starts = [_count(entry, "core:sample_start") or 0 for entry in entries]
    origin = _origin(starts, global_fields)
    found = (
        Annotation(start - origin, _count(entry, "core:sample_count"), _number(entry, TIME_KEY))
        for start, entry in zip(starts, entries, strict=True)
    )
    return sorted(found, key=lambda each: each.start)


def _origin(starts: list[int], global_fields: dict[str, Any]) -> int:
    """Writers differ on whether starts count from the file's first sample or from core:offset."""
    origin = _count(global_fields, "core:offset") or 0
    return origin if min(starts, default=0) >= origin else 0


def _parse_json(text: bytes) -> Any:
    too_deep = InputError(f"the metadata is nested more than {MAX_METADATA_DEPTH} deep")
    try:
        document = json.loads(text.decode(json.detect_encoding(text), errors="replace"))
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(f"the metadata is not JSON: {error}") from None
    level = [document] if isinstance(document, dict | list) else []
    for _ in range(MAX_METADATA_DEPTH):
        groups = (item.values() if isinstance(item, dict) else item for item in level)
        level = [item for group in groups for item in group if isinstance(item, dict | list)]
    if level:
        raise too_deep
    return document


def _number(fields: dict[str, Any], key: str) -> float | None:
    value = fields.get(key)
    if value is None:
        return None
    try:
        if not isinstance(value, bool):
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{key} is {reprlib.repr(value)}, not a number")


def _count(fields: dict[str, Any], key: str) -> int | None:
    number = _number(fields, key)
    if number is None:
        return None
    if not (0 <= number <= MAX_POSITION and number.is_integer()):
        raise InputError(f"{key} is {number:g}, not a count")
    return fields[key] if isinstance(fields[key], int) else int(number)


def _parse_captures(entries: Any, global_fields: dict[str, Any]) -> list[_Capture]:
    if isinstance(entries, dict):
        entries = [entries]
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise InputError("'captures' is not a list of objects")
    if len(entries) > MAX_EXTENTS:
        raise InputError(f"it has more than {MAX_EXTENTS} captures")
    starts = [_count(entry, "core:sample_start") or 0 for entry in entries]
    origin = _origin(starts, global_fields)
    center_hz = _number(global_fields, "core:frequency")
    captures = []
    for start, entry in sorted(zip(starts, entries, strict=True), key=lambda pair: pair[0]):
        if entry.get("core:frequency") is not None:
            center_hz = _number(entry, "core:frequency")
        capture = _Capture(
            start - origin,
            _count(entry, "core:header_bytes") or 0,
            _count(entry, "core:global_index"),
            None if center_hz is None else checked_frequency(center_hz, "core:frequency"),
            entry.get("core:datetime"),
        )
        captures.append(capture)
    return captures


def _place_captures(layout: Layout, captures: list[_Capture], offset: int, end: int) -> None:
    first = captures[0]
    if first.sample_start:
        captures = [_Capture(0, 0, None, first.center_hz, None), *captures]
    spans = _byte_spans(captures, layout.encoding.frame_bytes, offset, end)
    rough_gaps = _rough_gaps(layout, captures, spans)
    # The radio's own count of the sample at position 0.
    index_origin = (first.global_index or first.sample_start) - first.sample_start
    gap = 0
    for place, (capture, span) in enumerate(zip(captures, spans, strict=False)):
        counted = None
        if capture.global_index is not None:
            counted = capture.global_index - index_origin - layout.end
        stamp = _stamp(capture)
        if capture.time_text and not stamp:
            layout.warn("ignoring a core:datetime that is not ISO 8601", layout.end)
        if counted is not None and counted >= 0 and layout.extents:
            gap = counted  # exact, where a time stamp may come from the host's clock
            if stamp and layout.start_time_ns is None and not gap:
                layout.gap_before(*stamp)
        elif place in rough_gaps:
            gap = _rough_gap(layout, rough_gaps[place])
        elif stamp:
            gap = layout.gap_before(*stamp)
        layout.add(span.start, len(span), capture.center_hz, gap)
        if span:
            gap = 0
    if len(spans) < len(captures):
        layout.warn("the samples end before the last capture,", layout.end)


def _byte_spans(captures: list[_Capture], frame_bytes: int, offset: int, end: int) -> list[range]:
    """Of each capture, up to the one in which the file ends."""
    spans = []
    for capture, following in zip(captures, [*captures[1:], None], strict=True):
        offset += capture.header_bytes
        stop = (
            offset + (following.sample_start - capture.sample_start) * frame_bytes
            if following
            else end
        )
        spans.append(range(offset, min(stop, end)))
        if stop > end:
            break
        offset = stop
    return spans


def _rough_gaps(
    layout: Layout, captures: list[_Capture], spans: list[range]
) -> dict[int, int | None]:
    """If the stamps jitter: what `weigh_stamps` makes of the joint before each stamped capture."""
    if not layout.sample_rate_hz or len({c.global_index for c in captures} - {None}) > 1:
        return {}
    samples_per_ns = layout.sample_rate_hz / NS_PER_S
    stamped = [
        (k, stamp) for k, each in enumerate(captures[: len(spans)]) if (stamp := _stamp(each))
    ]
    joints = {}
    for (earlier, (earlier_ns, _)), (place, (time_ns, rounding_ns)) in pairwise(stamped):
        stored = captures[place].sample_start - captures[earlier].sample_start
        claimed = (time_ns - earlier_ns) * samples_per_ns - stored
        joints[place] = Joint(
            spans[place - 1],
            spans[place],
            round(claimed) if abs(claimed) >= rounding_ns * samples_per_ns else 0,
            captures[place].center_hz != captures[place - 1].center_hz,
        )
    verdict = weigh_stamps(layout, list(joints.values()))
    if not verdict:
        return {}
    layout.date_jitter_s = verdict.jitter / layout.sample_rate_hz
    return dict(zip(joints, verdict.gaps, strict=True))


def _rough_gap(layout: Layout, gap: int | None) -> int:
    if gap is not None:
        layout.warn(
            "its core:datetime stamps jitter, so they only roughly measure the break", layout.end
        )
    return max(gap or 0, 0)


def _stamp(capture: _Capture) -> tuple[int, int] | None:
    """The capture's time, and how far off its rounding may have put it."""
    parsed = parse_time(str(capture.time_text)) if capture.time_text else None
    return (parsed[0], min(parsed[1], _COARSEST_STAMP_NS)) if parsed else None
