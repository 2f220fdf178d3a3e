# SPDX-License-Identifier: GPL-3.0-or-later
id: dpasync_corrector
label: Corrector
category: '[DPA Sync]/Stages'
flags: [python]

parameters:
- id: array_file
  label: Array File
  dtype: file_open
- id: node
  label: Node
  dtype: string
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
- id: wait_for_payload
  label: When Late
  category: Payload
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: ['Send the pilot alone', 'Wait']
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
- label: corrections
  domain: stream
  dtype: byte
  vlen: ${ dpasync.correction_dtype.itemsize }
- label: payload
  domain: stream
  dtype: complex
  optional: true

outputs:
- label: tx
  domain: stream
  dtype: complex

asserts:
- ${ len(array_file) > 0 }
- ${ len(node) > 0 }
- ${ payload_start >= 0 }
- ${ payload_period >= 0 }

templates:
  imports: from gnuradio import dpasync
  make: |-
    dpasync.corrector(
        ${array_file}, ${node},
        resample=${resample},
        payload_start_s=${payload_start},
        payload_period=${payload_period},
        wait_for_payload=${wait_for_payload})
    self.${id}.set_payload_on(${payload_on})
  callbacks:
  - set_payload_on(${payload_on})

documentation: >-
  Stage 4 of a node. Puts the payload on the array's clock and adds the node's pilot. The output
  carries tx_time tags for a USRP Sink.


  Array File: the YAML file that describes the array. A relative path starts from the folder that
  the flowgraph runs in.


  Node: this node's name in that file. Give all four stages the same one.


  The payload input is optional. Without it, the payload is a plain carrier. It is muted until the
  node is locked.


  Send Payload: No sends the pilot alone. It can change while running.


  Start: the array time of the payload's first sample. Give every node the same.


  Period: if the payload repeats, after how many samples. A node that starts late then skips whole
  periods at once. 0 if it does not repeat.


  When Late: what to do if the payload's source falls behind. Waiting stalls the pilot too, so it
  suits only simulated time.


  Resample: keeps a wideband payload aligned while sample clocks drift.

file_format: 1
