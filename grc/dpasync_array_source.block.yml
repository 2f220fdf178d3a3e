# SPDX-License-Identifier: GPL-3.0-or-later
id: dpasync_array_source
label: Array Source
category: '[DPA Sync]'
flags: [python]

parameters:
- id: array_file
  label: Array File
  dtype: file_open
- id: node
  label: Node
  dtype: string
- id: target
  label: Target
  dtype: string
  hide: part
- id: streams
  label: Aligned Streams
  dtype: int
  default: '0'
  hide: part

outputs:
- label: out
  domain: stream
  dtype: complex
  multiplicity: ${ 1 + streams }
- id: status
  domain: message
  optional: true
  hide: ${ len(node) == 0 }

asserts:
- ${ len(array_file) > 0 }
- ${ 0 <= streams <= 64 }

templates:
  imports: from gnuradio import dpasync
  make: |-
    dpasync.array_source(${array_file}, ${node}, target=${target}, streams=${streams} > 0)

documentation: >-
  In place of a USRP Source: what all nodes receive, added up so that one sender is heard best. The
  array file needs receive: true, and network.combiner must be an address of this host. Start the
  nodes with dpasync run --node, or with Array Sinks.


  Samples come at the array's rate, and hold the payload's band. They start when the first node has
  locked, and are zeros wherever no node was listening. The tag rx_time gives array time.


  Node: one that this block also runs, with its radio and its network. That node transmits as soon
  as the flowgraph starts, which needs a licence, or cables and attenuators. Leave it empty on a host
  that has no radio, or that has an Array Sink.


  Target: the one to receive, which needs a preamble, or the word strongest. Empty is the first
  target that has a preamble, or else the strongest sender.


  Aligned Streams: 0, or the number of nodes. Each further output is then one node's samples, on
  array time and at array phase, with no weight. They are for direction finding.

file_format: 1
