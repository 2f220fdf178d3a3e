# SPDX-License-Identifier: GPL-3.0-or-later
"""Small flowgraphs that the tests of the blocks share."""

import time

import numpy as np
import pmt
from gnuradio import blocks, dpasync, gr
from gnuradio.dpasync.array_file import parse_array

RATE_HZ = 2e6
WINDOW = 200
LEAD = 2000
SETTINGS = "carrier: 1 GHz\nsample_rate: 2 MHz\nlead: 1 ms\ntolerance: 2.5 ppm\n"


def two_nodes(more=""):
    return parse_array(SETTINGS + more + "nodes: {a: {pilot: -452k}, b: {pilot: 604k}}")


def time_tag(offset, seconds, fraction, key="rx_time"):
    tag = gr.tag_t()
    tag.offset, tag.key = offset, pmt.intern(key)
    tag.value = pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))
    return tag


def times_of(sink):
    return [(tag.offset, *pmt.to_python(tag.value)) for tag in sink.tags()]


def samples_of(sink):
    return np.array(sink.data(), np.complex64)


def sink_for(top, port):
    sink = blocks.vector_sink_c()
    top.connect(port, sink)
    return sink


def ports_of(block, array):
    return [(block, node.index) for node in array.nodes]


def air_ports(array, seconds, seed=1):
    return ports_of(dpasync.simulated_air(array, seed=seed, seconds=seconds), array)


def received(array, seconds):
    top = gr.top_block()
    sinks = [sink_for(top, port) for port in air_ports(array, seconds)]
    top.run()
    return [samples_of(sink) for sink in sinks]


def whole_node(top, array, name, source, **options):
    """Returns the block with the state ports, and the one with the payload input and TX output."""
    node = dpasync.array_node(array, name, keep_step=True, **options)
    top.connect(source, node)
    return node, node


def staged_node(top, array, name, source, **options):
    push_sum = dpasync.push_sum(array, name, keep_step=True)
    corrector = dpasync.corrector(array, name, wait_for_payload=True, **options)
    estimator, links = dpasync.tone_estimator(array, name), dpasync.em_kalman_filter(array, name)
    top.connect(source, estimator, links, push_sum, corrector)
    return push_sum, corrector


class Wired:
    """Nodes that exchange state through their message ports, each with a sink for its TX."""

    def __init__(self, array, sources, make=whole_node, **options):
        self.top = gr.top_block()
        made = [
            make(self.top, array, node.name, sources[node.index], **options) for node in array.nodes
        ]
        self.nodes, self.transmitters = zip(*made, strict=True)
        self.sinks = [sink_for(self.top, block) for block in self.transmitters]
        for node in array.nodes:
            for heard in node.hears:
                sender, listener = self.nodes[heard], self.nodes[node.index]
                self.top.msg_connect(sender, "state_out", listener, "state_in")

    def run(self, *most_items):
        self.top.run(*most_items)
        return [samples_of(sink) for sink in self.sinks]


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.002)
