# SPDX-License-Identifier: GPL-3.0-or-later
"""The errors that users are meant to see."""

import errno
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path


class InputError(ValueError):
    """Bad input. Its text is one line that names the cause; the command line exits 2 with it."""


def file_and_cause(error: OSError) -> str:
    where = f"{error.filename}: " if error.filename else ""
    return f"{where}{error.strerror or error}"


@contextmanager
def naming(name: object) -> Iterator[None]:
    """An error in writing, unlike one in opening, does not say which file it was."""
    try:
        yield
    except OSError as error:
        error.filename = error.filename or str(name)
        raise


def naming_temporary_file() -> AbstractContextManager[None]:
    return naming(f"a temporary file in {tempfile.gettempdir()} (TMPDIR chooses the folder)")


@contextmanager
def whole_or_absent(path: Path) -> Iterator[None]:
    """Around the writing of one file. A full disk leaves no part that could pass for all of it."""
    try:
        with naming(path):
            yield
    except OSError as error:
        if is_disk_full(error) and path.is_file():
            path.unlink()
        raise


def is_disk_full(error: OSError) -> bool:
    return error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
