# SPDX-License-Identifier: GPL-3.0-or-later
id: dpasync_usrp_node
label: USRP Node
category: '[DPA Sync]'
flags: [python]

parameters:
- id: array_file
  label: Array File
  dtype: file_open
- id: node
  label: Node
  dtype: string
- id: channels
  label: Channels
  dtype: int
  default: '1'
  hide: part
- id: has_payload
  label: Payload
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: ['A plain carrier', 'From an input']
- id: status_interval
  label: Status Interval (s)
  dtype: real
  default: '0.1'
  hide: part
- id: payload_on
  label: Send Payload
  category: Payload
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: payload_start
  label: Start (s of array time)
  category: Payload
  dtype: real
  default: '0'
  hide: part
- id: payload_period
  label: Period (samples)
  category: Payload
  dtype: int
  default: '0'
  hide: part
- id: resample
  label: Resample
  category: Payload
  dtype: enum
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No, only rotate']
  hide: part

inputs:
- label: payload
  domain: stream
  dtype: complex
  hide: ${ has_payload == 'False' }
- id: state_in
  domain: message
  multiplicity: ${ channels }

outputs:
- id: state_out
  domain: message
  multiplicity: ${ channels }
- id: status
  domain: message
  multiplicity: ${ channels }
  optional: true
- id: blocks
  domain: message
  optional: true

asserts:
- ${ len(array_file) > 0 }
- ${ len(node) > 0 }
- ${ 1 <= channels <= 4 }
- ${ status_interval >= 0.001 }
- ${ payload_start >= 0 }
- ${ payload_period >= 0 }

templates:
  imports: from gnuradio import dpasync
  make: |-
    dpasync.usrp_node(
        ${array_file}, ${node},
        has_payload=${has_payload},
        status_interval_s=${status_interval},
        resample=${resample},
        payload_start_s=${payload_start},
        payload_period=${payload_period})
    self.${id}.set_payload_on(${payload_on})
  callbacks:
  - set_status_interval(${status_interval})
  - set_payload_on(${payload_on})

documentation: >-
  An Array Node between a stock USRP Source and Sink. The radio is opened, tuned, timed and checked
  as dpasync run does it, from the node's radio keys in the array file.


  It transmits as soon as the flowgraph starts, which needs a licence, or cables and attenuators.
  Connect state_out, state_in and status to a State Link. If the node has several channels, set
  Channels to match, and give each its own State Link: for node b, they are named b, b.1 and so on.


  The other settings are an Array Node's.


  With receive: true, connect blocks to a Combiner, or to a State Link's send.

file_format: 1
