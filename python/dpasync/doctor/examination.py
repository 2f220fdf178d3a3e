# SPDX-License-Identifier: GPL-3.0-or-later
"""Chooses the checks, and runs them in order."""

import os
import stat
from collections.abc import Iterator
from pathlib import Path

from ..array_file import ArrayFile, Node
from ..array_file.network import read_key
from ..errors import InputError
from .finding import Finding
from .host import check_host
from .install import check_install

_SHORTEST_S, _LONGEST_S = 0.1, 3600.0


def examine(
    array: ArrayFile | None, name: str | None, seconds: float, transmit: bool
) -> Iterator[Finding]:
    """Raises InputError for a request that cannot be met, before any radio is opened."""
    node = _chosen_node(array, name, transmit)
    if not _SHORTEST_S <= seconds <= _LONGEST_S:
        raise InputError(f"seconds must be from {_SHORTEST_S:g} to {_LONGEST_S:g}, not {seconds:g}")
    install = list(check_install())
    yield from install
    has_time_transfer = bool(array and array.settings["time_transfer"])
    yield from check_host(node.settings["radio"] if node else None, has_time_transfer)
    if array:
        yield from _check_file(array)
    if not (array and node):
        yield Finding("radio", "skipped", "give an array file and --node to check one")
    elif any(finding.verdict == "failed" for finding in install):
        yield Finding("radio", "skipped", "it cannot be opened until the install is mended")
    else:
        from .node import check_node

        yield from check_node(array, node, seconds, transmit)


def _chosen_node(array: ArrayFile | None, name: str | None, transmit: bool) -> Node | None:
    if name is None:
        if transmit:
            raise InputError("--transmit needs an array file and --node")
        return None
    if array is None:
        raise InputError("--node needs an array file")
    node = array.node(name)
    keys = ("nodes", node.name, "radio")
    if node.settings["radio"] is None:
        raise array.error(keys, "is missing; only a node with a radio can be checked")
    if transmit and node.settings["radio"].tx_gain is None:
        raise array.error((*keys, "tx_gain"), "is missing; --transmit ramps up to it, no further")
    return node


def _check_file(array: ArrayFile) -> Iterator[Finding]:
    for text in array.warnings:
        yield Finding("array file", "warning", text, "change the file until dpasync plan is quiet")
    if not array.warnings:
        yield Finding("array file", "ok", f"{len(array.nodes)} nodes")
    network = array.settings["network"]
    make_key = "make one, and copy it to every host: (umask 077; openssl rand -hex 32 > array.key)"
    if not network.key_file:
        if network.insecure:
            text = "there is none, so anyone who can reach the ports can steer the array"
            yield Finding("key", "warning", text, make_key)
        return
    try:
        read_key(network.key_file, beside=array.source)
    except InputError as error:
        yield Finding("key", "failed", str(error), make_key)
        return
    path = Path(array.source).parent / os.path.expanduser(network.key_file)
    if path.stat().st_mode & stat.S_IROTH:
        yield Finding("key", "warning", f"every user can read {path}", "chmod 600 it")
    else:
        yield Finding("key", "ok", f"{path} holds one")
