# SPDX-License-Identifier: GPL-3.0-or-later
"""Asks every node's State Link for its status, and puts the answers together."""

import json
import struct
import time
from collections.abc import Sequence
from typing import Any

from .._beam import KIND_STATUS, KIND_STATUS_REQUEST
from ..array_file import ArrayFile
from .console import MONITOR_CONSOLE, Console

Status = dict[str, Any]

LINE_VERSION = 1
SILENT = "silent"
_ANSWER_VERSION = 1
_HEADER = struct.Struct("<BHHH")
_RETRY_S = 0.05


class Answer:
    """Gathers the parts of one node's latest answer."""

    def __init__(self) -> None:
        self._identity = (0, 0)
        self._parts: dict[int, bytes] = {}

    def add(self, body: bytes) -> Status | None:
        """The status, once it is whole."""
        if len(body) < _HEADER.size:
            return None
        version, serial, part, count = _HEADER.unpack_from(body)
        if version != _ANSWER_VERSION:
            return {"problems": ["it runs another release of dpasync"]}
        if (serial, count) != self._identity:
            self._identity, self._parts = (serial, count), {}
        if part < count:
            self._parts[part] = body[_HEADER.size :]
        if len(self._parts) < count:
            return None
        text = b"".join(part for _, part in sorted(self._parts.items()))
        try:
            status = json.loads(text.decode(errors="replace"), parse_constant=lambda _: None)
        except (ValueError, RecursionError):
            status = None
        return status if isinstance(status, dict) else {"problems": ["its status cannot be read"]}


class Asker:
    def __init__(
        self, array: ArrayFile, names: Sequence[str] = (), console: Console | None = None
    ) -> None:
        """With no `names`, it asks every node."""
        self._names = {n.index: n.name for n in array.nodes if n.name in names or not names}
        self._console = console or Console(array, MONITOR_CONSOLE)
        self._is_multicast = bool(array.settings["network"].multicast)

    def close(self) -> None:
        self._console.close()

    def ask(self, patience_s: float) -> dict[str, Status]:
        """Each node's status, by name, as a line of JSON Lines holds it."""
        waiting = {node: Answer() for node in self._names}
        statuses = {name: self._line(name, {"state": SILENT}) for name in self._names.values()}
        for _ in self._console.receive(KIND_STATUS, 0.0):
            pass  # Late answers to the last request would pass for new ones.
        deadline = time.monotonic() + patience_s
        while waiting and time.monotonic() < deadline:
            # One request reaches a whole multicast group.
            for node in list(waiting)[: 1 if self._is_multicast else None]:
                self._console.send(node, KIND_STATUS_REQUEST, b"")
            for node, body in self._console.receive(KIND_STATUS, _RETRY_S):
                if node in waiting and (status := waiting[node].add(body)) is not None:
                    statuses[self._names[node]] = self._line(self._names[node], status)
                    del waiting[node]
                if not waiting:
                    break
        return statuses

    @staticmethod
    def _line(name: str, status: Status) -> Status:
        ours = {"version": LINE_VERSION, "unix_time_s": time.time(), "node": name}
        return ours | {"state": "unknown"} | status | ours
