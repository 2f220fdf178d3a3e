# SPDX-License-Identifier: GPL-3.0-or-later
"""The `uhd` actuator: what a command costs the USRP Sink's thread, and the rate that is kept up.

First, DSP tunes wait at a USRP Sink on a virtual radio, and the peer is the sink's `command` port.
Then two nodes run by the wall clock at 1 MS/s with a 3 ms lead, one with `actuator: uhd`.
"""

import json
from collections.abc import Iterator
from typing import Any

import pmt
from gnuradio import blocks, gr, uhd
from gnuradio.dpasync._blocks_uhd import add_tune_port
from gnuradio.dpasync.array_file import parse_array
from gnuradio.dpasync.radio.session import Session
from gnuradio.dpasync.runner.options import RunOptions
from report import Row, microseconds
from timing import ROUND_S, Effort, Graph, one_core

_RADIO = "type=virtual,profile=n2xx,pace=wall"
_CARRIER_HZ = 1e9
_STEP_HZ = 100e6 / 2**32
_NEEDED_PER_S = 1 / ROUND_S
_MARGIN = 2


def _command(dsp_freq_hz: float) -> Any:
    """As an Array Node's. Time 0 has it run at once, so that the radio's queue never fills."""
    tune = {"rf_freq_policy": "N", "dsp_freq_policy": "M", "dsp_freq": dsp_freq_hz}
    command = pmt.to_pmt({"direction": "TX", "mtune": tune})
    return pmt.dict_add(
        command, pmt.intern("time"), pmt.cons(pmt.from_uint64(0), pmt.from_double(0.0))
    )


def _flood(is_ours: bool, count: int) -> tuple[float, float]:
    """The CPU seconds of a sink that finds so many commands waiting, and its last one's error."""
    sink = uhd.usrp_sink(_RADIO, uhd.stream_args(cpu_format="fc32", channels=[0]))
    lo_hz = sink.set_center_freq(_CARRIER_HZ, 0).actual_rf_freq
    port = pmt.intern(add_tune_port(sink) if is_ours else "command")
    commands = [_command(1000.0), _command(-2000.0)]
    for index in range(count):
        sink._post(port, commands[index % 2])
    sink._post(port, _command(12e3))
    graph = Graph()
    size = gr.sizeof_gr_complex
    graph.connect(blocks.null_source(size), blocks.head(size, 1), sink)
    with one_core():
        return graph.run(), abs(sink.get_center_freq(0) - lo_hz - 12e3)


def _cost(effort: Effort) -> Row:
    count, cost_s, error_hz = effort.rounds // 10, {}, {}
    for is_ours in (True, False):
        cpu_s, error_hz[is_ours] = min(_flood(is_ours, count) for _ in range(effort.repeats))
        cost_s[is_ours] = (cpu_s - _flood(is_ours, 0)[0]) / count
    return Row(
        "command_cost",
        "A DSP tune in the sink's thread, beside its `command` port",
        1 / cost_s[True],
        "a CPU-second",
        at_least=_MARGIN * _NEEDED_PER_S,
        ours=microseconds(cost_s[True]),
        peer=microseconds(cost_s[False]),
        accuracy=f"tuned to {error_hz[True]:.1g} Hz; peer {error_hz[False]:.1g} Hz",
        is_accurate=error_hz[True] <= _STEP_HZ,
    )


def _live(effort: Effort) -> Row:
    """3 ms is the longest lead at which an N2xx's queue allows a command for every round."""
    seconds = 0.3 if effort.is_quick else 5
    radio = {"args": _RADIO, "rx_frame": 360}
    nodes = {"a": {"radio": radio | {"actuator": "uhd"}}, "b": {"radio": radio}}
    keys = {"carrier": _CARRIER_HZ, "sample_rate": 1e6, "lead": 3e-3, "nodes": nodes}
    options = RunOptions(seconds=seconds, warn=lambda _: None)
    with Session(parse_array(json.dumps(keys)), options) as session:
        session.start()
        session.run_until(seconds)
    result = session.result().as_dict()
    counts = result["radios"]["a"]
    on_time = counts["commands_run"] - counts["commands_late"]
    return Row(
        "command_rate",
        "Commands run on time by a wall-clock virtual N2xx, of 10,000 a second",
        on_time / counts["elapsed_s"],
        "a second",
        ours=f"{counts['commands_late']:,.0f} late in {seconds} s",
        accuracy=f"{result['nodes']['a']['state']}; {counts['underflows']} underflows",
    )


def measure(effort: Effort) -> Iterator[Row]:
    yield _cost(effort)
    yield _live(effort)
