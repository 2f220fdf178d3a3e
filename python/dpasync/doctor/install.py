# SPDX-License-Identifier: GPL-3.0-or-later
"""Whether all that a node needs will load. Nothing here looks for a radio."""

import os
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

from .._version import __version__
from .finding import Finding

_REBUILD = "build gr-dpasync again, for this Python and this GNU Radio: ./dev build"


def check_install() -> Iterator[Finding]:
    try:
        import_module("..radio", __package__)  # first, since it sets up the libraries' logs
        from gnuradio import gr

        import_module("..blocks", __package__)
    except ImportError as error:
        yield Finding("blocks", "failed", f"they do not load: {error}", _REBUILD)
        return
    yield Finding("blocks", "ok", f"dpasync {__version__} on GNU Radio {gr.version()}")
    yield _check_uhd()
    folders = [
        *os.environ.get("GRC_BLOCKS_PATH", "").split(os.pathsep),
        *gr.prefs().get_string("grc", "global_blocks_path", "").split(os.pathsep),
        *gr.prefs().get_string("grc", "local_blocks_path", "").split(os.pathsep),
    ]
    yield _check_grc([Path(folder) for folder in folders if folder])


def _check_uhd() -> Finding:
    try:
        from gnuradio import uhd
    except ImportError as error:
        fix = "install a GNU Radio that has gr-uhd, such as Debian's gnuradio"
        return Finding("UHD", "failed", f"gr-uhd does not load: {error}", fix)
    return Finding("UHD", "ok", f"version {uhd.get_version_string()}")


def _check_grc(folders: list[Path]) -> Finding:
    try:
        import_module("gi").require_version("Gtk", "3.0")
    except (ImportError, ValueError) as error:
        return Finding("GRC", "warning", f"it will not start: {error}", "install gir1.2-gtk-3.0")
    for folder in folders:
        if os.path.isfile(folder / "dpasync_array_node.block.yml"):
            return Finding("GRC", "ok", f"its blocks are in {folder}")
    fix = "start it as: dpasync-env gnuradio-companion"
    return Finding("GRC", "warning", "it will not find the blocks", fix)
