# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads an array file, chooses its missing pilots, and checks that the array can work."""

import math
import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from types import MappingProxyType
from typing import Any

from .._core import MAX_NODES, MAX_WINDOW, MIN_WINDOW, ArraySettings, PilotRoom
from ..errors import InputError
from ..graph import find_unreachable
from ..units import FREQUENCY, SAMPLE_RATE
from .beam import Weight
from .channels import radio_names, with_channels
from .document import Entry, parse_document, read_text
from .faults import idle_fault_warnings
from .frame import check_duplex
from .keys import ARRAY, FORMAT_VERSION
from .model import ArrayFile, Node
from .overrides import Overrides, document_of, overridden
from .payload import NAMED
from .pilots import place_pilots
from .radio import check_radios
from .room import with_defaults
from .targets import aims_at, with_probe_first

ArraySource = str | os.PathLike[str] | Mapping[str, Any] | ArrayFile | Entry
_KEYS_OF_CAUSES = (
    ("reciprocity", "beam"),
    ("frame", "frame"),
    ("time transfer", "time_transfer"),
    ("listening slot", "listening"),
)


def load_array(path: ArraySource, *, overrides: Overrides | None = None) -> ArrayFile:
    """Takes a file, a dict with the file's keys, or an array that was loaded before.

    `overrides` replaces values by dotted key: `{"simulation.snr": 10}`. Raises InputError, with the
    file, line, key and cause, unless the array can work.
    """
    if isinstance(path, ArrayFile) and not overrides:
        return path
    return _read_array(overridden(read_source(path), overrides or {}))


def read_source(array: ArraySource) -> Entry:
    if isinstance(array, ArrayFile):
        return array._document
    if isinstance(array, Mapping):
        return document_of(array, "<dict>")
    if isinstance(array, Entry):
        return array
    return parse_document(read_text(Path(array)), os.fspath(array))


def parse_array(text: str, source: str = "<array>") -> ArrayFile:
    """As `load_array`, from the file's text. Messages call it `source`."""
    return _read_array(parse_document(text, source))


def _read_array(document: Entry) -> ArrayFile:
    source = document.source
    _check_version(document.find("version"))
    names = radio_names(document.find("nodes"))
    values = with_defaults(ARRAY.read(replace(document, node_names=names)))
    values = with_probe_first(_with_usual_payload(values, document), document)
    check_radios(values, document)
    values = with_channels(values, document)
    settings = ARRAY.fill(ArraySettings(), values)
    _check_amplitudes(settings, values, document)
    _check_beam(values, document)
    check_duplex(values, document)
    hears = _read_graph(values["nodes"], document.find("nodes"))
    spectrum = _read_spectrum(settings, values, document)
    pilots_hz, warnings = place_pilots(
        values["nodes"], hears, settings, spectrum, document.find("nodes")
    )
    rate_hz = settings.sample_rate_hz
    array = ArrayFile(
        source=source,
        carrier_hz=settings.carrier_hz,
        sample_rate_hz=rate_hz,
        interval_s=settings.interval_s,
        lead_s=settings.lead_s,
        tolerance=settings.tolerance,
        nodes=tuple(
            Node(name, index, pilots_hz[index], hears[index], values["nodes"][name])
            for index, name in enumerate(values["nodes"])
        ),
        spectrum=spectrum,
        settings=values,
        warnings=(*warnings, *idle_fault_warnings(values["simulation"].get("faults", ()), hears)),
        _document=document,
    )
    _check_lo_offsets(array)
    try:
        config = array.config()
        array.world()
        array = _with_payloads(_with_weights(array))
    except InputError:
        raise
    except ValueError as error:
        # The C library alone knows what slots and bursts need.
        for words, key in _KEYS_OF_CAUSES:
            if words in str(error):
                raise document.find(key).error(str(error)) from None
        raise InputError(f"{source}: {error}") from None
    return replace(
        array,
        interval_s=config.window / rate_hz,
        lead_s=config.lead_samples / rate_hz,
        warnings=(
            *array.warnings,
            *_assumed_carrier(array, document),
            *_doubtful_points(document),
            *_untimed_reception(values, document),
        ),
    )


def _untimed_reception(values: Mapping[str, Any], document: Entry) -> list[str]:
    """Simulated nodes start together, but radios that start a second apart differ by samples."""
    has_radios = any(node["radio"] for node in values["nodes"].values())
    if not (values["receive"] and has_radios) or values["time_transfer"]:
        return []
    cause = "is off, so the nodes' samples may not line up, and what is received will add up badly"
    return [str(document.find("time_transfer").error(cause))]


def _with_usual_payload(values: Mapping[str, Any], document: Entry) -> Mapping[str, Any]:
    """In full duplex, the usual carrier would deafen an array that receives."""
    if values["receive"] and values["duplex"] != "half" and document.find("payload").is_empty:
        return MappingProxyType({**values, "payload": "none"})
    return values


def _with_weights(array: ArrayFile) -> ArrayFile:
    if array.settings["steer"].is_probe and all(
        n.settings["weight"] == Weight() for n in array.nodes
    ):
        return array
    from .weights import steering_fields  # NumPy is slow to load.

    return replace(array, weights=tuple(tuple(each.values()) for each in steering_fields(array)))


def _with_payloads(array: ArrayFile) -> ArrayFile:
    if not aims_at(array.targets, array.settings):
        return _with_payload(array)
    from .aims import with_aims, with_own_payloads  # NumPy is slow to load.

    return with_own_payloads(_with_payload(with_aims(array)))


def _with_payload(array: ArrayFile) -> ArrayFile:
    given = array.settings["payload"]
    if isinstance(given, str):
        return replace(array, payload=NAMED[given])
    from .programme import read_payload  # NumPy is slow to load.

    try:
        payload, warnings = read_payload(array, given)
    except InputError as error:
        raise array.error(("payload", "file"), str(error)) from None
    notes = map(array._document.find("payload", "file").locate, warnings)
    return replace(array, payload=payload, warnings=(*array.warnings, *notes))


def _assumed_carrier(array: ArrayFile, document: Entry) -> list[str]:
    record = array.oscillator
    if not record or not record.is_tracked or array.settings["simulation"]["oscillator"]["carrier"]:
        return []
    carrier = FREQUENCY.format(array.carrier_hz)
    text = f"is not given, so the record's phase is taken to be at {carrier}"
    return [document.find("simulation", "oscillator", "carrier").locate(text)]


def _doubtful_points(document: Entry) -> list[str]:
    """`[0,1,5]` is three numbers to YAML, and may be two to its writer."""
    radios = [*document.find("nodes").named().values(), *document.find("targets").named().values()]
    places = [radio.find("position") for radio in (*radios, document.find("probe"))]
    text = "is read as x, y and z; if a comma marks decimals, write a point, and if not, add spaces"
    return [
        point.locate(text)
        for place in (*places, document.find("steer", "point"))
        for point in (place, *place.items())
        if len(point.items()) == 3 and point.commas_in_numbers()
    ][:1]


def _check_version(entry: Entry) -> None:
    """Comes first, since a later format's keys would otherwise be reported as misspelt."""
    if not entry.is_empty and entry.text() != str(FORMAT_VERSION):
        raise entry.error(f"this dpasync reads version {FORMAT_VERSION}, not {entry.text()!r}")


def _check_amplitudes(settings: ArraySettings, values: Mapping[str, Any], document: Entry) -> None:
    total = settings.pilot_amplitude + settings.payload_amplitude
    if total > 1 + 1e-9:
        given, other = "pilot_amplitude", "payload_amplitude"
        if values[given] is None:
            given, other = other, given
        raise document.find(given).error(
            f"with {other} ({getattr(settings, other):g}) it comes to {total:g}, which would clip"
        )


def _check_beam(values: Mapping[str, Any], document: Entry) -> None:
    is_wide = values["payload"] not in ("carrier", "none")
    if is_wide and values["payload_bandwidth"] < values["sample_rate"] / 1e4:
        raise document.find("payload").error(
            "needs a payload_bandwidth, of at least 1/10000 of the sample rate"
        )
    if values["steer"].is_probe:
        return
    places: list[tuple[str, ...]] = [
        ("nodes", name) for name, node in values["nodes"].items() if not node["position"]
    ]
    if not (values["probe"] and values["probe"].position):
        places.append(("probe",))
    if places:
        raise document.find(*places[0], "position").error("is missing; steer needs it")


def _check_lo_offsets(array: ArrayFile) -> None:
    band_hz = array.settings["band"]
    for node in array.nodes:
        if not (band_hz and node.settings["radio"] and node.settings["radio"].lo_offset):
            continue
        lowest_hz, highest_hz = array.occupied_hz(node)
        if lowest_hz < band_hz[0] or highest_hz > band_hz[1]:
            edge = FREQUENCY.format(lowest_hz if lowest_hz < band_hz[0] else highest_hz)
            raise array.error(
                ("nodes", node.name, "radio", "lo_offset"),
                f"puts the transmitter's images as far as {edge}, outside band",
            )


def _read_graph(nodes: Mapping[str, Any], entry: Entry) -> list[tuple[int, ...]]:
    names = list(nodes)
    if not 2 <= len(names) <= MAX_NODES:
        raise entry.error(f"an array has 2 to {MAX_NODES} nodes, not {len(names)}")
    index_of = {name: index for index, name in enumerate(names)}
    hears = []
    for name, node in nodes.items():
        heard = node["hears"]
        if heard is None:
            heard = [other for other in names if other != name]
        elif not heard:
            raise entry.find(name, "hears").error(
                "is empty, so the array is not strongly connected; leave it out to hear everyone"
            )
        elif name in heard:
            raise entry.find(name, "hears").error("a node cannot follow itself")
        elif len(set(heard)) < len(heard):
            repeated = Counter(heard).most_common(1)[0][0]
            raise entry.find(name, "hears").error(f"lists '{repeated}' more than once")
        hears.append(tuple(sorted(index_of[other] for other in heard)))
    if unreachable := find_unreachable(hears):
        speaker, listener = (names[index] for index in unreachable)
        raise entry.find(listener, "hears").error(
            f"the array is not strongly connected: '{listener}' does not hear '{speaker}', "
            "even through other nodes"
        )
    return hears


def _read_spectrum(
    settings: ArraySettings, values: Mapping[str, Any], document: Entry
) -> PilotRoom:
    rate_hz = settings.sample_rate_hz
    window = round(settings.interval_s * rate_hz)
    if not MIN_WINDOW <= window <= MAX_WINDOW:
        raise document.find("interval").error(
            f"a round is {window} samples at {SAMPLE_RATE.format(rate_hz)}; "
            f"it must be {MIN_WINDOW} to {MAX_WINDOW}"
        )
    if values["payload_bandwidth"] >= rate_hz:
        raise document.find("payload_bandwidth").error("must be less than the sample rate")
    band_hz = values["band"]
    if band_hz is not None and (len(band_hz) != 2 or band_hz[0] >= band_hz[1]):
        raise document.find("band").error("write it as [lowest, highest]: [902 MHz, 928 MHz]")
    spectrum = PilotRoom(settings, *(band_hz or (-math.inf, math.inf)))
    payload_edge_hz = settings.payload_bandwidth_hz / 2
    if spectrum.band_reach_hz < payload_edge_hz:
        reach_hz = payload_edge_hz + spectrum.carrier_error_hz
        low, high = (FREQUENCY.format(settings.carrier_hz + sign * reach_hz) for sign in (-1, 1))
        raise document.find("band").error(
            f"must hold the payload and the LO leakage, which may lie from {low} to {high}"
        )
    return spectrum
