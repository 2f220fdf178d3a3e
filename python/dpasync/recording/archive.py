# SPDX-License-Identifier: GPL-3.0-or-later
"""SigMF archives: tar files, read in place."""

import io
import os
import tarfile
from itertools import islice
from pathlib import PurePosixPath

from ..errors import InputError
from .encoding import Encoding
from .layout import MAX_METADATA_BYTES, Layout
from .sigmf import META_SUFFIX, Metadata
from .source import Source

MAX_MEMBERS = 10_000


def is_archive(head: bytes) -> bool:
    return head[257:262] == b"ustar"


class _Headers(io.RawIOBase):
    """The source as `tarfile` wants it, refusing to hand over more than headers may hold."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._offset = 0
        self._allowance = MAX_METADATA_BYTES

    def tell(self) -> int:
        return self._offset

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._offset = offset
        return offset

    def read(self, size: int = -1) -> bytes:
        self._allowance -= size
        if size < 0 or self._allowance < 0 or self._offset < 0:
            raise tarfile.ReadError("its headers are too large")
        data = self._source.read_header(self._offset, size)
        self._offset += len(data)
        return data


def read_archive(
    source: Source, wanted: str | None, rate_hz: float | None, given: Encoding | None
) -> Layout:
    members = _list_files(source)
    found = {
        path.name[: -len(META_SUFFIX)]: path
        for path in members
        if path.name.endswith(META_SUFFIX) and not path.name.startswith("._")  # macOS adds those
    }
    if not found:
        raise InputError(f"the archive holds no {META_SUFFIX} file")
    if wanted is None and len(found) == 1:
        (wanted,) = found
    if wanted not in found:
        names = ", ".join(map(repr, islice(found, 8)))
        raise InputError(f"the archive holds {names}: pass one as {source.path}/NAME")
    meta_path = found[wanted]
    metadata = Metadata(source, members[meta_path].offset_data, members[meta_path].size)
    name = metadata.dataset_name(meta_path.name)
    data = members.get(meta_path.parent / name)
    if data is None:
        raise metadata.missing_dataset(name)
    if data.issparse():
        raise InputError("its samples are stored sparsely: unpack it with tar first")
    size = min(data.size, source.size - data.offset_data)
    layout = metadata.layout(source, data.offset_data, size, rate_hz, given)
    if size < data.size:
        layout.warn("the archive is cut short", layout.end)
    return layout


def _list_files(source: Source) -> dict[PurePosixPath, tarfile.TarInfo]:
    members = {}
    try:
        with tarfile.open(fileobj=_Headers(source), mode="r:") as archive:  # type: ignore[arg-type]
            for index, member in enumerate(archive):
                if index == MAX_MEMBERS:
                    raise InputError(f"the archive holds more than {MAX_MEMBERS} files")
                if member.isfile() and member.size >= 0:
                    members[PurePosixPath(member.name)] = member
    except InputError:
        raise
    except (tarfile.TarError, ValueError, IndexError, RecursionError) as error:
        if not members:  # otherwise it is cut short, and what came before may be enough
            raise InputError(f"it is not a plain tar archive ({error})") from None
    return members
