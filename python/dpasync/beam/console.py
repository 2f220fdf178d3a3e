# SPDX-License-Identifier: GPL-3.0-or-later
"""Carries commands to the State Links of running nodes, and brings their reports."""

import errno
import ipaddress
import itertools
import secrets
import select
import socket
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from .._beam import KIND_COMMAND, KIND_REPORT, ConsoleEnvelope, decode_report
from ..array_file import ArrayFile
from ..array_file.network import Address, Network

PROBE_CONSOLE = 0
STEERING_CONSOLE = 1
MONITOR_CONSOLE = 2
_PATIENCE_S = 1.5
_RETRY_S = 0.03
_LONGEST_DATAGRAM = 2048
_MOST_LATE = 4096


class Console:
    """Two that run at once need different `number`s."""

    def __init__(self, array: ArrayFile, number: int) -> None:
        self._array, self.number = array, number
        network: Network = array.settings["network"]
        if not (network.console or network.multicast):
            raise array.error(
                ("network", "console"),
                "is missing; it is the host:port that commands and watches running nodes",
            )
        key = array.key()
        self._envelope = ConsoleEnvelope(array.config(), number, key, secrets.token_bytes(32))
        self._is_protected = bool(key) or network.insecure
        self._routes = [self._route_to(node.name) for node in array.nodes]
        self._socket = socket.socket(self._routes[0][0], socket.SOCK_DGRAM)
        try:
            self._listen(network)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._socket.close()

    def exchange(self, commands: Mapping[int, bytes], command_id: int) -> Mapping[int, bytes]:
        """Repeats each node's command until it answers, or patience ends."""
        answers: dict[int, bytes] = {}
        deadline = time.monotonic() + _PATIENCE_S
        while len(answers) < len(commands) and time.monotonic() < deadline:
            for node, command in commands.items():
                if node not in answers:
                    self.send(node, KIND_COMMAND, command)
            for sender, report in self.receive(KIND_REPORT, _RETRY_S):
                with suppress(ValueError):  # Nothing that arrives may end the exchange.
                    fields = decode_report(report)
                    if sender in commands and (fields["id"], fields["node"]) == (
                        command_id,
                        sender,
                    ):
                        answers[sender] = report
                if len(answers) == len(commands):
                    break
        return answers

    def send(self, node: int, kind: int, body: bytes) -> None:
        self._send(self._envelope.seal(kind, body), node)

    def receive(self, kind: int, seconds: float) -> Iterator[tuple[int, bytes]]:
        """For that long, each node's authentic datagrams of that kind. It answers handshakes."""
        end = time.monotonic() + seconds
        for count in itertools.count():
            left_s = max(end - time.monotonic(), 0.0)
            # What is waiting already is read even when time is up, unless it is a flood.
            if count >= _MOST_LATE and not left_s:
                return
            if not select.select([self._socket], [], [], left_s)[0]:
                return
            try:
                datagram = self._socket.recv(_LONGEST_DATAGRAM)
            except OSError:
                continue
            sender, body, reply = self._envelope.open(kind, datagram, time.monotonic())
            if reply and sender < len(self._routes):
                self._send(reply, sender)
            if body and sender < len(self._routes):
                yield sender, body

    def _send(self, datagram: bytes, node: int) -> None:
        with suppress(OSError):  # The node is then named as silent.
            self._socket.sendto(datagram, self._routes[node][1])

    def _route_to(self, name: str) -> tuple[socket.AddressFamily, Any]:
        group = self._array.settings["network"].multicast
        keys = ("network", "multicast") if group else ("nodes", name, "address")
        address = group or self._array.node(name).settings["address"]
        if address is None:
            raise self._array.error(keys, "is missing; commands cannot reach the node without it")
        return self._resolve(address, keys)

    def _resolve(self, address: Address, keys: tuple[str, ...]) -> tuple[socket.AddressFamily, Any]:
        try:
            found = socket.getaddrinfo(*address, type=socket.SOCK_DGRAM)
        except (OSError, UnicodeError):
            raise self._array.error(keys, f"cannot find the host {address.host!r}") from None
        # IPv4 first, as State Link does.
        family, *_, endpoint = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        if not self._is_protected and not ipaddress.ip_address(endpoint[0]).is_loopback:
            raise self._array.error(keys, "is not a loopback address, so network needs a key_file")
        return family, endpoint

    def _listen(self, network: Network) -> None:
        keys = ("network", "console")
        own = network.console and self._resolve(network.console, keys)[1]
        try:
            if network.multicast:
                self._join(self._routes[0][1], own[0] if own else "0.0.0.0")
            elif own:
                self._socket.bind((own[0], own[1] + self.number, *own[2:]))
        except OSError as error:
            causes = {
                errno.EADDRINUSE: "its port is in use; is this command running already?",
                errno.EADDRNOTAVAIL: "is not one of this host's; run this command on that host",
            }
            raise self._array.error(keys, causes.get(error.errno or 0, str(error))) from None
        self._socket.setblocking(False)

    def _join(self, group: tuple[str, int], interface: str) -> None:
        own, level = socket.inet_aton(interface), socket.IPPROTO_IP
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._socket.bind(group)
        self._socket.setsockopt(level, socket.IP_MULTICAST_IF, own)
        self._socket.setsockopt(level, socket.IP_ADD_MEMBERSHIP, socket.inet_aton(group[0]) + own)
