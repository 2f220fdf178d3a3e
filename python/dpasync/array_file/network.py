# SPDX-License-Identifier: GPL-3.0-or-later
"""The `network` section and each node's `address`: how State Link reaches the other hosts."""

import codecs
import ipaddress
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from .document import Entry
from .schema import FLAG, Key, Section, Text

DEFAULT_PORT = 47800
_MAX_KEY_FILE_BYTES = 1024
_ADDRESS = re.compile(
    r"(?:\[(?P<v6>[^\]]+)\]|(?P<host>[A-Za-z0-9_][A-Za-z0-9_.-]{0,252}))(?::(?P<port>[0-9]{1,9}))?"
)


class Address(NamedTuple):
    host: str
    port: int


@dataclass(frozen=True)
class AddressKind:
    multicast: bool = False

    def read(self, entry: Entry) -> Address:
        text = entry.text()
        match = _ADDRESS.fullmatch(text)
        if not match:
            raise entry.error(f'{text!r} is not host, host:port or "[IPv6 address]:port"')
        host, port = match["v6"] or match["host"], int(match["port"] or DEFAULT_PORT)
        if not 1 <= port <= 65535:
            raise entry.error(f"port {port} is not from 1 to 65535")
        # The system would read 10.0.1 as 10.0.0.1, and 010 as 8.
        is_number = match["v6"] or re.fullmatch(r"[0-9.]+", host)
        try:
            number = ipaddress.ip_address(host) if is_number else None
        except ValueError:
            raise entry.error(f"{host!r} is not an IP address") from None
        if self.multicast and not (number and number.version == 4 and number.is_multicast):
            raise entry.error(f"{host} is not an IPv4 multicast group, such as 239.255.47.1")
        if not self.multicast and number and (number.is_multicast or number.is_unspecified):
            raise entry.error(f"{host} is not one host's address")
        return Address(host, port)


@dataclass(frozen=True)
class Network:
    key_file: str | None = None
    insecure: bool = False
    multicast: Address | None = None
    console: Address | None = None
    feeder: Address | None = None
    combiner: Address | None = None


NETWORK = Section(
    (
        Key("key_file", Text(), "a file with the shared key, as 64 hexadecimal digits"),
        Key("insecure", FLAG, "allows other addresses than loopback with no shared key", False),
        Key("multicast", AddressKind(multicast=True), "an IPv4 group:port for all messages"),
        Key(
            "console",
            AddressKind(),
            "the host:port for `calibrate` and `measure`; `steer` and `monitor` take the next two",
        ),
        Key(
            "feeder",
            AddressKind(),
            "a Packet Feeder's host:port; by default, three above `console`",
        ),
        Key(
            "combiner",
            AddressKind(),
            "the host:port that the nodes send what they receive to: an Array Source's",
        ),
    ),
    build=Network,
)


def read_key(name: str, beside: str) -> bytes:
    """The key in the file `name`, which is relative to the file `beside`. Errors never show it."""
    path = Path(beside).parent / os.path.expanduser(name)
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_KEY_FILE_BYTES)
    except OSError as error:
        raise InputError(f"cannot read {str(path)!r}: {error.strerror}") from None
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if is_utf16 else "utf-8-sig", errors="replace").strip()
    if not re.fullmatch(r"[0-9a-fA-F]{64}", text) or not int(text, 16):
        raise InputError(
            f"{str(path)!r} must hold 64 hexadecimal digits, as `openssl rand -hex 32` prints"
        )
    return bytes.fromhex(text)
