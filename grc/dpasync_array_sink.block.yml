# SPDX-License-Identifier: GPL-3.0-or-later
id: dpasync_array_sink
label: Array Sink
category: '[DPA Sync]'
flags: [python]

parameters:
- id: array_file
  label: Array File
  dtype: file_open
- id: node
  label: Node
  dtype: string
- id: has_input
  label: Input
  dtype: enum
  default: 'True'
  options: ['True', 'False']
  option_labels: ['A stream, and PDUs', 'PDUs alone']
  hide: part
- id: length_tag
  label: Length Tag
  dtype: string
  default: packet_len
  hide: part
- id: notice
  label: Notice (s)
  dtype: real
  default: '0.1'
  hide: part

inputs:
- domain: stream
  dtype: complex
  hide: ${ has_input == 'False' }
- id: pdus
  domain: message
  optional: true

outputs:
- id: status
  domain: message
  optional: true

asserts:
- ${ len(array_file) > 0 }
- ${ len(node) > 0 }
- ${ 0.04 <= notice <= 0.4 }

templates:
  imports: from gnuradio import dpasync
  make: |-
    dpasync.array_sink(${array_file}, ${node},
        has_input=${has_input}, length_tag=${length_tag}, notice_s=${notice})

documentation: >-
  In place of a USRP Sink. It runs one node, with its radio and its network, and every node of the
  array sends what comes in. Start the others with dpasync run --node, or give them an Array Sink
  too: the first in the array file then feeds them all.


  It transmits as soon as the flowgraph starts, which needs a licence, or cables and attenuators.


  A packet is a PDU of complex samples, or the samples under a length tag, or those from tx_sob to
  tx_eob. It goes out whole: at its tx_time, which is array time, or else as soon as it can. Other
  samples go as a plain stream, which the listening slots cut into. A magnitude of 1 is full level.


  Notice: how long before its time a packet leaves for the nodes. Lengthen it on a slow network.

file_format: 1
