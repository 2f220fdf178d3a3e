# SPDX-License-Identifier: GPL-3.0-or-later
"""The blocks, set up from an array file. docs/reference/blocks.md describes them."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pmt
from gnuradio import gr

from ._blocks import (
    Array,
    ArrayNode,
    Combiner,
    ConsensusOptions,
    Corrector,
    EmKalmanFilter,
    FeederOptions,
    NetworkOptions,
    PacketFeeder,
    PayloadOptions,
    Probe,
    PushSum,
    RadioOptions,
    SimulatedAir,
    StateLink,
    ToneEstimator,
    UdpAddress,
    correction_dtype,
    link_dtype,
    tone_dtype,
)
from .array_file import ArrayFile, load_array
from .array_file.model import DEFAULT_SEED
from .array_file.network import Address, Network
from .errors import InputError
from .receive.combining import describe, make_combiner

__all__ = [
    "array",
    "array_node",
    "combiner",
    "combiner_link",
    "correction_dtype",
    "corrector",
    "em_kalman_filter",
    "link_dtype",
    "packet_feeder",
    "probe",
    "push_sum",
    "radio_options",
    "simulated_air",
    "state_link",
    "tone_dtype",
    "tone_estimator",
]

ArraySource = ArrayFile | str | os.PathLike[str]
_REPORT_INTERVAL_S = 0.1
NOTICE_S = 0.1
LENGTH_TAG = "packet_len"


@contextmanager
def opened(array_file: ArraySource) -> Iterator[ArrayFile]:
    """Reads the file, and turns a block's refusal of its settings into an InputError."""
    if array_file == "":
        raise InputError("the block needs an array file")
    try:
        array = load_array(array_file)
        array.refuse_own_methods()
        yield array
    except ValueError as error:
        raise InputError(str(error)) from None


def _refuse_own_payload(file: ArrayFile, cause: str) -> None:
    if file.payload.programme:
        raise file.error(("payload",), cause)


def _payload(resample: bool, start_s: float, period: int, wait: bool) -> PayloadOptions:
    if not 0 <= period < 2**61 or period != int(period):
        raise InputError(f"the payload's period must be a whole number of samples, not {period}")
    return PayloadOptions(resample, start_s, int(period), wait)


class tone_estimator(ToneEstimator):
    """RX samples in; each round, a `tone_dtype` for the node and one for each neighbour out."""

    def __init__(self, array_file: ArraySource, node: str) -> None:
        with opened(array_file) as file:
            super().__init__(file.config(), file.node(node).name)


class em_kalman_filter(EmKalmanFilter):
    """A `link_dtype` out for each `tone_dtype` in."""

    def __init__(self, array_file: ArraySource, node: str) -> None:
        with opened(array_file) as file:
            super().__init__(file.config(), file.node(node).name)


class push_sum(PushSum):
    """Each round's links in, and one `correction_dtype` out."""

    def __init__(
        self,
        array_file: ArraySource,
        node: str,
        *,
        keep_step: bool = False,
        status_interval_s: float = _REPORT_INTERVAL_S,
    ) -> None:
        with opened(array_file) as file:
            options = ConsensusOptions(keep_step, status_interval_s)
            super().__init__(file.config(), file.node(node).name, options)

    def status(self) -> dict[str, Any]:
        return pmt.to_python(super().status())


class corrector(Corrector):
    """Corrections in, and optionally the payload; TX samples out."""

    def __init__(
        self,
        array_file: ArraySource,
        node: str,
        *,
        resample: bool = True,
        payload_start_s: float = 0.0,
        payload_period: int = 0,
        wait_for_payload: bool = False,
    ) -> None:
        with opened(array_file) as file:
            _refuse_own_payload(file, "only an Array Node sends that; a Corrector has its input")
            payload = _payload(resample, payload_start_s, payload_period, wait_for_payload)
            super().__init__(file.config(), file.node(node).name, payload)


def radio_options(
    *,
    tuning_error_hz: float = 0.0,
    rx_error_hz: float = 0.0,
    queue_depth: int = 0,
    dsp_clock_hz: float = 0.0,
    dsp_freq_hz: float = 0.0,
    command_interval_s: float = 0.0,
) -> RadioOptions:
    """For an Array Node between a USRP Source and Sink. With a queue depth, it sends commands."""
    if not 0 <= queue_depth < 2**31 or queue_depth != int(queue_depth):
        raise InputError(f"the queue depth must be a whole number of commands, not {queue_depth}")
    return RadioOptions(
        tuning_error_hz=tuning_error_hz,
        rx_error_hz=rx_error_hz,
        queue_depth=int(queue_depth),
        dsp_clock_hz=dsp_clock_hz,
        dsp_freq_hz=dsp_freq_hz,
        command_interval_s=command_interval_s,
    )


class array_node(ArrayNode):
    """One whole node. RX samples in, and optionally the payload; TX samples out."""

    def __init__(
        self,
        array_file: ArraySource,
        node: str,
        *,
        keep_step: bool = False,
        status_interval_s: float = _REPORT_INTERVAL_S,
        resample: bool = True,
        payload_start_s: float = 0.0,
        payload_period: int = 0,
        wait_for_payload: bool = False,
        radio: RadioOptions | None = None,
    ) -> None:
        with opened(array_file) as file:
            options = ConsensusOptions(keep_step, status_interval_s)
            payload = _payload(resample, payload_start_s, payload_period, wait_for_payload)
            super().__init__(file.config(), file.node(node).name, options, payload, radio)

    def status(self) -> dict[str, Any]:
        return pmt.to_python(super().status())


class array(Array):
    """Every node, in lock-step. Each one's RX samples in, and optionally its TX samples out."""

    def __init__(
        self,
        array_file: ArraySource,
        *,
        seed: int = DEFAULT_SEED,
        status_interval_s: float = _REPORT_INTERVAL_S,
    ) -> None:
        with opened(array_file) as file:
            super().__init__(file.config(), file.world(seed), status_interval_s)
        self._file = file

    def status(self, node: str) -> dict[str, Any]:
        return pmt.to_python(super().status(self._file.node(node).name))


class simulated_air(SimulatedAir):
    """A source of what each simulated node receives. With 0 seconds, it never ends."""

    def __init__(
        self, array_file: ArraySource, *, seed: int = DEFAULT_SEED, seconds: float = 0.0
    ) -> None:
        with opened(array_file) as file:
            super().__init__(file.config(), file.world(seed), seconds)


class probe(Probe):
    """A sink that scores the TX samples of nodes that hear the Simulated Air with its seed."""

    def __init__(
        self,
        array_file: ArraySource,
        *,
        seed: int = DEFAULT_SEED,
        score_interval_s: float = _REPORT_INTERVAL_S,
    ) -> None:
        with opened(array_file) as file:
            _refuse_own_payload(file, "must be a carrier for a Scorer; try a Simulated Array")
            super().__init__(file.config(), file.world(seed), score_interval_s)

    def score(self) -> dict[str, float]:
        return pmt.to_python(super().score())


class state_link(StateLink):
    """Carries a node's state over UDP. docs/testbed.md describes it."""

    def __init__(self, array_file: ArraySource, node: str, *, synchronous: bool = False) -> None:
        with opened(array_file) as file:
            super().__init__(file.config(), file.node(node).name, _network_options(file))
        self.set_synchronous(synchronous)

    def counts(self) -> dict[str, int]:
        return pmt.to_python(super().counts())


def feeder_for(file: ArrayFile, node: str, length_tag: str, notice_s: float) -> PacketFeeder:
    with opened(file):
        options = FeederOptions(node, length_tag, notice_s, file.longest_packet_s)
        return PacketFeeder(file.config(), options)


def complex_input(has_input: bool) -> gr.io_signature:
    count = int(has_input)
    return gr.io_signature(count, count, count * gr.sizeof_gr_complex)


def connect_feeder(owner: gr.hier_block2, feeder: PacketFeeder, has_input: bool) -> None:
    if has_input:
        owner.connect(owner, feeder)
    owner.message_port_register_hier_in("pdus")
    owner.msg_connect((owner, "pdus"), (feeder, "pdus"))


class packet_feeder(gr.hier_block2):
    """Feeds packets to every node over the network. docs/payload.md describes it."""

    def __init__(
        self,
        array_file: ArraySource,
        *,
        has_input: bool = True,
        length_tag: str = LENGTH_TAG,
        notice_s: float = NOTICE_S,
    ) -> None:
        super().__init__("packet_feeder", complex_input(has_input), gr.io_signature(0, 0, 0))
        with opened(array_file) as file:
            self.feeder = feeder_for(file, "", length_tag, notice_s)
            self.link = StateLink.for_feeder(file.config(), _network_options(file))
        connect_feeder(self, self.feeder, has_input)
        self.msg_connect((self.feeder, "pieces"), (self.link, "send"))
        self.msg_connect((self.link, "received"), (self.feeder, "receipts"))

    def status(self) -> dict[str, Any]:
        return pmt.to_python(self.feeder.status())


class combiner(Combiner):
    """The nodes' blocks in; what the array receives out and, with `streams`, each node's part."""

    def __init__(
        self,
        array_file: ArraySource,
        *,
        target: str = "",
        streams: bool = False,
        keep_step: bool = False,
    ) -> None:
        with opened(array_file) as file:
            make_combiner(
                super().__init__, file, target, gives_streams=streams, keep_step=keep_step
            )
        self._file = file

    def status(self) -> dict[str, Any]:
        return describe(self._file, self.report())


class combiner_link(gr.hier_block2):
    """Brings the blocks that the nodes' State Links send to `network.combiner`."""

    def __init__(self, array_file: ArraySource) -> None:
        super().__init__("combiner_link", gr.io_signature(0, 0, 0), gr.io_signature(0, 0, 0))
        with opened(array_file) as file:
            self.link = StateLink.for_combiner(file.config(), _network_options(file))
        self.message_port_register_hier_in("end")
        self.message_port_register_hier_out("blocks")
        self.msg_connect((self, "end"), (self.link, "send"))
        self.msg_connect((self.link, "received"), (self, "blocks"))

    def counts(self) -> dict[str, int]:
        return pmt.to_python(self.link.counts())


def command_link(file: ArrayFile, node: str) -> StateLink:
    """A State Link for consoles alone, where the nodes share a flowgraph."""
    with opened(file):
        return StateLink(file.config(), node, _network_options(file, commands_only=True))


def _network_options(file: ArrayFile, commands_only: bool = False) -> NetworkOptions:
    network: Network = file.settings["network"]
    addresses = [node.settings["address"] for node in file.nodes]
    if network.multicast is None and None in addresses:
        raise file.error(
            ("nodes", file.nodes[addresses.index(None)].name, "address"),
            "is missing; State Link needs each node's host:port, or a multicast group",
        )
    nowhere = Address("", 0)
    return NetworkOptions(
        addresses=[UdpAddress(*(address or nowhere)) for address in addresses],
        multicast=UdpAddress(*(network.multicast or nowhere)),
        key=list(file.key()),
        insecure=network.insecure,
        console=UdpAddress(*(network.console or nowhere)),
        commands_only=commands_only,
        feeder=UdpAddress(*(network.feeder or nowhere)),
        combiner=UdpAddress(*(network.combiner or nowhere)),
    )
