# SPDX-License-Identifier: GPL-3.0-or-later
id: dpasync_array
label: Array
category: '[DPA Sync]'
flags: [python]

parameters:
- id: array_file
  label: Array File
  dtype: file_open
- id: nodes
  label: Nodes
  dtype: int
  default: '4'
  hide: part
- id: seed
  label: Seed
  dtype: int
  default: '1'
  hide: part
- id: status_interval
  label: Status Interval (s)
  dtype: real
  default: '0.1'
  hide: part

inputs:
- label: rx
  domain: stream
  dtype: complex
  multiplicity: ${ nodes }

outputs:
- label: tx
  domain: stream
  dtype: complex
  multiplicity: ${ nodes }
  optional: true
- id: status
  domain: message
  optional: true
- id: blocks
  domain: message
  optional: true

asserts:
- ${ len(array_file) > 0 }
- ${ 2 <= nodes <= 1024 }
- ${ seed >= 0 }
- ${ status_interval >= 0.001 }

templates:
  imports: from gnuradio import dpasync
  make: |-
    dpasync.array(${array_file}, seed=${seed}, status_interval_s=${status_interval})
  callbacks:
  - set_status_interval(${status_interval})

documentation: >-
  Every node of an array in one block, in lock-step, with no state to wire. Use it with Simulated
  Air or recordings. It ends with its shortest input.


  Each output is a node's pilot and a plain carrier. Connect all of them or none.


  Array File: the YAML file that describes the array. A relative path starts from the folder that
  the flowgraph runs in.


  Nodes: how many the file has. Ports follow the file's order.


  Seed: for the message loss and jitter in the file's simulation section.


  Status Interval: seconds of samples between dictionaries on the status port, from 0.001. It can
  change while running.


  With receive: true, connect blocks to a Combiner.

file_format: 1
