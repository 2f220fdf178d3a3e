# SPDX-License-Identifier: GPL-3.0-or-later
"""The radios that this process runs, from opening them to the result."""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from ..array_file import ArrayFile, Node
from ..array_file.radio import Radio
from ..array_file.room import has_real_radios
from ..errors import InputError
from ..outputs import refuse_recordings
from ..receive.tape import captured_names
from ..result import NodeResult, Result, Score, collect_payloads
from ..run_options import RunOptions
from ..status import describe_clock_gaps
from . import virtual
from .flowgraph import Flowgraph, Station
from .reception import Reception, combines_here, send_blocks
from .recorder import Recorder, prepare_folders
from .usrp import Usrp, rx_frame
from .watching import Watcher

_POLL_S = 0.02
_SILENCE_LIMIT_S = 5.0


def _radios_of(array: ArrayFile, nodes: list[Node], options: RunOptions) -> list[Radio]:
    given = [node.settings["radio"] for node in array.nodes if node.settings["radio"]]
    any_virtual = any(radio.is_virtual for radio in given)
    air = virtual.air_arguments(array, options.seed, not options.node) if any_virtual else {}
    radios = []
    for node in nodes:
        radio = node.settings["radio"]
        if radio is None and has_real_radios(array.settings):
            raise array.error(("nodes", node.name), "needs a radio, since others have real ones")
        radio = radio or Radio({"type": "virtual"})
        if radio.is_virtual:
            radio = virtual.complete(radio, array, node, air, rx_frame(array, radio))
        radios.append(radio)
    _refuse_shared_radios(array, nodes, radios)
    return radios


def _refuse_shared_radios(array: ArrayFile, nodes: list[Node], radios: list[Radio]) -> None:
    """UHD would hand both nodes the same device without a word."""
    owners: dict[str, str] = {}
    for node, radio in zip(nodes, radios, strict=True):
        identity = radio.args.get("serial") or repr(sorted(radio.args.items()))
        if owners.setdefault(identity, node.name) != node.name:
            raise array.error(
                ("nodes", node.name, "radio"),
                f"is node {owners[identity]}'s too; tell them apart by serial= or addr=",
            )


class Session:
    """Opens the radios. In a `with` block: `start`, then `run_until` as often as needed."""

    def __init__(self, array: ArrayFile, options: RunOptions) -> None:
        self._array, self._options = array, options
        self._world = array.world(options.seed)
        virtual.refuse_other_faults(array)
        nodes = list(array.channels_of(options.node) if options.node else array.nodes)
        owners = [node for node in nodes if node.channel == 0]
        radios = _radios_of(array, owners, options)
        if options.capture and has_real_radios(array.settings) and not array.settings["receive"]:
            raise InputError("only simulated and virtual targets can be captured")
        refuse_recordings(options, [], captured_names(array))
        prepare_folders(nodes, options)
        usrps = [Usrp(array, node, radio) for node, radio in zip(owners, radios, strict=True)]
        self.stations = [
            Station(node, radio, usrp)
            for radio, usrp in zip(radios, usrps, strict=True)
            for node in usrp.nodes
        ]
        for text in (text for usrp in usrps for text in usrp.warnings):
            options.warn(text)
        self._watcher = self._watch(radios[0])
        self.observer: Any = self._watcher and self._watcher.observer
        self._is_paced_by_observer = bool(self.observer) and self.stations[0].usrp.on_virtual_pace
        self._air_start_s = self.observer.time_s if self.observer else 0.0
        self._retuning = [station for station in self.stations if station.radio.retune_lo]
        self._earlier_s = 0.0  # spent before the LO was retuned
        self._recorders: list[Recorder] = []
        self._reception: Reception | None = None
        self._combined: dict[str, Any] | None = None
        self._files = ExitStack()
        self._is_running = False
        self._build()

    def __enter__(self) -> "Session":
        return self

    def __exit__(self, *_: object) -> None:
        with self._files:
            self.stop()
        if self._watcher:
            self._watcher.close()

    @property
    def elapsed_s(self) -> float:
        """In device time."""
        if self._is_paced_by_observer:
            return self.observer.time_s - self._air_start_s
        return self._earlier_s + min(counts["elapsed_s"] for counts in self.graph.counts())

    @property
    def is_settled(self) -> bool:
        """No retune is still to come."""
        return not self._retuning

    def start(self) -> None:
        self._is_running = True
        if self._watcher:
            self._watcher.start()
        self.graph.start()
        self._last_heard = [(0.0, time.monotonic())] * len(self.stations)

    def run_until(self, seconds: float, is_cancelled: Callable[[], bool] = lambda: False) -> None:
        end_s = self._air_start_s + seconds if self._is_paced_by_observer else math.inf
        while not is_cancelled() and self.elapsed_s < seconds:
            if not self.observer:
                time.sleep(_POLL_S)
            elif self._listen_until(end_s):
                break
            self._write_journals()
            if self._reception:
                self._reception.write(self.elapsed_s - self._earlier_s)
            self._check_radios()
            self._retune_once_acquired()
            self._options.progress(min(self.elapsed_s / seconds, 1.0))

    def stop(self) -> None:
        """Stops the transmitters, and then closes the recordings."""
        if not self._is_running:
            return
        self._is_running = False
        with ExitStack() as closing:
            for recorder in self._recorders:
                closing.callback(recorder.close)
            self._statuses = [node.status() for node in self.graph.nodes]
            self.graph.stop()
            self._write_journals()
            if self._reception:
                self._combined = self._reception.finish(self.elapsed_s - self._earlier_s)
        for status in self._statuses if not self._array.settings["time_transfer"] else ():
            if text := describe_clock_gaps(status):
                self._options.warn(text)

    def result(self) -> Result:
        """After `stop`."""
        nodes = {}
        radios: dict[str, dict[str, Any]] = {}
        for place, counts in enumerate(self.graph.counts()):
            station, status = self.stations[place], self._statuses[place]
            lock_time_s = self._earlier_s + status["lock_time_s"]
            nodes[station.node.name] = NodeResult(
                status["state"],
                None if math.isnan(lock_time_s) else lock_time_s,
                {name: link["use"] for name, link in status["links"].items()},
                status["reason"],
            )
            radios[station.node.name] = {
                **self._settings[place],
                **counts,
                **station.usrp.virtual_counters(),
                "links": status["links"],
            }
        files = tuple(path for recorder in self._recorders for path in recorder.files)
        files += self._watcher.files if self._watcher else ()
        files += self._reception.files if self._reception else ()
        payload = collect_payloads(
            self._array, {each["node"]: each["payload"] for each in self._statuses}
        )
        return Result(
            self.elapsed_s,
            nodes,
            self.score(),
            files,
            radios,
            payload=payload,
            combined=self._combined,
        )

    def _listen_until(self, end_s: float) -> bool:
        assert self._watcher
        has_ended = self.observer.listen_until(end_s, _POLL_S)
        self._watcher.follow(
            self.graph.nodes[0].status(), self.stations[0].usrp.source.get_time_now
        )
        return has_ended

    def _watch(self, radio: Radio) -> Watcher | None:
        """The truth is known only if every node is virtual."""
        kinds = {(n.settings["radio"] or radio).is_virtual for n in self._array.nodes}
        if len(kinds) > 1:
            self._options.warn("virtual radios and real ones cannot hear each other")
        return Watcher(self._array, self._options, radio.args) if kinds == {True} else None

    def _build(self) -> None:
        array, options = self._array, self._options
        # A recording holds one tuning, so it waits for the retune, as does the payload.
        records = bool(options.record or options.out) and not self._retuning
        air_time_s = self.observer.time_s if self.observer else 0.0
        self.graph = Flowgraph(array, self.stations, self._world, air_time_s, records, options.warn)
        self._settings = [station.usrp.settings(station.node.channel) for station in self.stations]
        for node in self.graph.nodes:
            node.set_payload_on(not self._retuning)
        if combines_here(array, options) and not self._retuning:
            self._reception = Reception(self._files, array, options, self.graph)
        elif array.settings["receive"] and options.node and not options.capture:
            send_blocks(self.graph)
        if records:
            self._recorders = [
                Recorder(array, station.node, options, settings)
                for station, settings in zip(self.stations, self._settings, strict=True)
            ]

    def _write_journals(self) -> None:
        if self._recorders:
            for recorder, journal in zip(self._recorders, self.graph.take_journals(), strict=True):
                recorder.write(journal)

    def _check_radios(self) -> None:
        for place, counts in enumerate(self.graph.counts()):
            usrp, (elapsed_s, since) = self.stations[place].usrp, self._last_heard[place]
            if problem := self.graph.nodes[place].problem():
                raise usrp.error("args", problem)
            if counts["elapsed_s"] != elapsed_s:
                self._last_heard[place] = (counts["elapsed_s"], time.monotonic())
            elif not usrp.on_virtual_pace and time.monotonic() - since > _SILENCE_LIMIT_S:
                raise usrp.error(
                    "args", f"the radio has sent no samples for {_SILENCE_LIMIT_S:g} s"
                )

    def _retune_once_acquired(self) -> None:
        if not self._retuning or any(n.status()["state"] != "locked" for n in self.graph.nodes):
            return
        self.stop()
        for station, status in zip(self.stations, self._statuses, strict=True):
            if station.node.channel > 0:
                continue
            if station in self._retuning:
                station.usrp.tune_transmitter(status["freq_hz"])
            else:
                station.usrp.restore_oscillator()
        self._earlier_s = self.elapsed_s
        self._retuning = []
        del self.graph  # frees its UDP port
        self._build()
        self.start()

    def score(self) -> Score | None:
        return self._watcher.score() if self._watcher else None
