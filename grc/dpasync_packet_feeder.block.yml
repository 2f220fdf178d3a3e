# SPDX-License-Identifier: GPL-3.0-or-later
id: dpasync_packet_feeder
label: Packet Feeder
category: '[DPA Sync]'
flags: [python]

parameters:
- id: array_file
  label: Array File
  dtype: file_open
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

asserts:
- ${ len(array_file) > 0 }
- ${ 0.04 <= notice <= 0.4 }

templates:
  imports: from gnuradio import dpasync
  make: |-
    dpasync.packet_feeder(${array_file},
        has_input=${has_input}, length_tag=${length_tag}, notice_s=${notice})

documentation: >-
  Feeds what comes in to every running node, from a host that needs no radio. It listens at the
  array file's network.feeder, or else beside network.console.


  A packet is a PDU of complex samples, or the samples under a length tag, or those from tx_sob to
  tx_eob. It goes out whole: at its tx_time, which is array time, or else as soon as it can. Other
  samples go as a plain stream, which the listening slots cut into. A magnitude of 1 is full level.


  Notice: how long before its time a packet leaves for the nodes. Lengthen it on a slow network.

file_format: 1
