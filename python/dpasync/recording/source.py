# SPDX-License-Identifier: GPL-3.0-or-later
"""The bytes of a file or a pipe, read by offset."""

import os
import stat
import sys
import tempfile
import weakref
from pathlib import Path

from ..errors import InputError, naming_temporary_file

# So much of a pipe is kept in a temporary file, where headers are parsed and tones are sought.
PIPE_HEAD_BYTES = 1 << 28
_COPY_BYTES = 1 << 20


class Source:
    """The first `size` bytes can be read in any order; what a long pipe holds past them, once."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.is_open_ended = False
        if str(path) == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise InputError("nothing is piped in")
            stream = open(os.dup(sys.stdin.fileno()), "rb")  # noqa: SIM115
        else:
            stream = open(path, "rb")  # noqa: SIM115
        self._file = self._pipe = stream
        weakref.finalize(self, stream.close)
        status = os.fstat(stream.fileno())
        self.size = status.st_size
        if not stat.S_ISREG(status.st_mode):
            with naming_temporary_file():
                self._keep_head()
        self._pipe_offset = self.size

    def _keep_head(self) -> None:
        self._file = tempfile.TemporaryFile(buffering=0)  # type: ignore[assignment]  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self.size = 0
        while block := self._pipe.read(min(_COPY_BYTES, PIPE_HEAD_BYTES - self.size)):
            while block:
                written = self._file.write(block)
                self.size, block = self.size + written, block[written:]
        self.is_open_ended = self.size == PIPE_HEAD_BYTES

    def fileno(self) -> int:
        return self._file.fileno()

    def read(self, offset: int, count: int) -> bytes:
        """Fewer bytes at the end."""
        kept = min(count, self.size - offset)
        data = os.pread(self.fileno(), kept, offset) if kept > 0 else b""
        if len(data) < count and self.is_open_ended:
            data += self._read_pipe(offset + len(data), count - len(data))
        return data

    def read_header(self, offset: int, count: int) -> bytes:
        """Like `read`, but never uses up a pipe."""
        return self.read(offset, min(count, self.size - offset))

    def _read_pipe(self, offset: int, count: int) -> bytes:
        if offset < self._pipe_offset:
            raise InputError(f"{self.path}: a long pipe can be read only once; save it to a file")
        while self._pipe_offset < offset:
            skipped = self._pipe.read(min(_COPY_BYTES, offset - self._pipe_offset))
            if not skipped:
                return b""
            self._pipe_offset += len(skipped)
        data = self._pipe.read(count)
        self._pipe_offset += len(data)
        return data
