# SPDX-License-Identifier: GPL-3.0-or-later
"""Writes SigMF as a stream, so that the files are valid at every moment."""

import errno
import json
import os
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, naming
from .layout import MAX_METADATA_BYTES, NS_PER_S
from .sigmf import DATA_SUFFIX, FORMAT_VERSION, FORMAT_VERSION_KEY, META_SUFFIX
from .timestamps import format_time

_SAMPLE = np.dtype("<c8")
# Captures come last in the metadata, so that one more only rewrites this ending.
_ENDING = b"\n  ]\n}\n"


class SigmfWriter:
    """Writes `stem`.sigmf-meta and `stem`.sigmf-data, as cf32_le. Use it in a `with` block.

    `metadata` adds keys to the global object; name your own `dpasync:...`. An existing recording
    is an InputError unless `overwrite` is set. Once open, a failure to write (a full disk) raises
    nothing: the files end at the last whole sample, `error` says why, and later writes are dropped.
    """

    def __init__(
        self,
        stem: str | os.PathLike[str],
        sample_rate_hz: float,
        center_hz: float | None = None,
        start_time_ns: int | None = None,
        *,
        metadata: Mapping[str, Any] | None = None,
        overwrite: bool = False,
    ) -> None:
        if not 1 <= sample_rate_hz <= 1e12:
            raise InputError(f"SigMF cannot hold a sample rate of {sample_rate_hz:g} Hz")
        name = os.fspath(stem).removesuffix(META_SUFFIX).removesuffix(DATA_SUFFIX)
        self.meta_path = Path(name + META_SUFFIX)
        self.data_path = Path(name + DATA_SUFFIX)
        self.sample_count = 0
        self.error: OSError | None = None
        self._rate_hz = float(sample_rate_hz)
        self._center_hz = center_hz
        self._start_time_ns = start_time_ns
        self._position = 0
        opening = _opening(self._rate_hz, metadata or {})
        capture = self._capture(0, center_hz)
        self._capture_offset = len(opening)
        self._captures_end = len(opening) + len(capture)
        self._capture_start = 0
        self._meta, self._data = self._create(opening + capture + _ENDING, overwrite)

    def __enter__(self) -> "SigmfWriter":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def write(
        self, samples: ArrayLike, position: int | None = None, center_hz: float | None = None
    ) -> bool:
        """Appends samples, and returns whether all were stored.

        A `position` past the end of the last write marks a gap, and a new `center_hz` a retune.
        Positions count from the sample taken at `start_time_ns`. Readers count from the first
        sample stored, and date it accordingly.
        """
        if self._data.closed:
            raise ValueError(f"{self.data_path} is closed")
        position = self._position if position is None else int(position)
        center_hz = self._center_hz if center_hz is None else center_hz
        if position < self._position:
            raise ValueError(f"position {position} lies before the last write's end")
        data = np.ascontiguousarray(samples, _SAMPLE).reshape(-1)
        if self.error or not len(data):
            return not self.error
        try:
            if (position, center_hz) != (self._position, self._center_hz):
                self._add_capture(position, center_hz)
            write_all(self._data.fileno(), data.view(np.uint8).data, self.sample_count * 8)
        except OSError as error:
            self.error = OSError(error.errno, error.strerror, str(self.data_path))
        finally:  # an interrupt too may leave part of a sample
            stored, partial = divmod(os.fstat(self._data.fileno()).st_size, _SAMPLE.itemsize)
            if partial:
                self._data.truncate(stored * _SAMPLE.itemsize)
            self._position += stored - self.sample_count
            self.sample_count = stored
        return not self.error

    def close(self) -> None:
        self._data.close()
        self._meta.close()

    def _create(self, text: bytes, overwrite: bool) -> list[Any]:
        files: list[Any] = []
        try:
            for path in (self.meta_path, self.data_path):
                if overwrite:
                    path.unlink(missing_ok=True)  # never write through a link
                files.append(open(path, "xb", buffering=0))  # noqa: SIM115
            with naming(self.meta_path):
                write_all(files[0].fileno(), text, 0)
        except BaseException as error:
            for file in files:
                file.close()
                os.unlink(file.name)
            if isinstance(error, FileExistsError):
                raise InputError(f"{error.filename} exists: move it, or record elsewhere") from None
            raise
        return files

    def _capture(self, position: int, center_hz: float | None) -> bytes:
        capture: dict[str, Any] = {
            "core:sample_start": self.sample_count,
            "core:global_index": position,
        }
        if center_hz is not None:
            if not abs(center_hz) <= 1e12:
                raise InputError(f"SigMF cannot hold a centre frequency of {center_hz:g} Hz")
            capture["core:frequency"] = float(center_hz)
        if self._start_time_ns is not None:
            elapsed_ns = round(position * NS_PER_S / Fraction(self._rate_hz))
            capture["core:datetime"] = format_time(self._start_time_ns + elapsed_ns)
        return b"\n    " + json.dumps(capture).encode()

    def _add_capture(self, position: int, center_hz: float | None) -> None:
        text = self._capture(position, center_hz)
        if self.sample_count == self._capture_start:  # the last one is empty: replace it
            offset = self._capture_offset
            text = text.ljust(self._captures_end - offset)
        else:
            offset, text = self._captures_end, b"," + text
        size = offset + len(text) + len(_ENDING)
        if size > MAX_METADATA_BYTES:
            raise OSError(errno.EFBIG, "too many gaps for the metadata to hold")
        # Grow by blanks first: JSON allows them, so a disk that fills here breaks nothing.
        old_size = self._captures_end + len(_ENDING)
        write_all(self._meta.fileno(), b" " * (size - old_size), old_size)
        write_all(self._meta.fileno(), text + _ENDING, offset)
        self._capture_offset = offset + text.index(b"\n")
        self._captures_end = offset + len(text)
        self._capture_start = self.sample_count
        self._position, self._center_hz = position, center_hz


def _opening(rate_hz: float, metadata: Mapping[str, Any]) -> bytes:
    fields = {
        "core:recorder": "gr-dpasync",
        **metadata,
        "core:version": "1.2.0",
        "core:datatype": "cf32_le",
        "core:sample_rate": rate_hz,
        "core:extensions": [{"name": "dpasync", "version": "1.0.0", "optional": True}],
        FORMAT_VERSION_KEY: FORMAT_VERSION,
    }
    text = json.dumps({"global": fields, "annotations": []}, indent=2, allow_nan=False)
    return text.removesuffix("\n}").encode() + b',\n  "captures": ['


def write_all(descriptor: int, data: bytes | memoryview, offset: int) -> None:
    rest = memoryview(data)
    while rest:
        written = os.pwrite(descriptor, rest, offset)
        rest, offset = rest[written:], offset + written
