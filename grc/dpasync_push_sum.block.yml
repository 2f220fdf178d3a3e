# SPDX-License-Identifier: GPL-3.0-or-later
id: dpasync_push_sum
label: Push-Sum
category: '[DPA Sync]/Stages'
flags: [python]

parameters:
- id: array_file
  label: Array File
  dtype: file_open
- id: node
  label: Node
  dtype: string
- id: keep_step
  label: Timing
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: ['Live', 'Simulated time']
- id: status_interval
  label: Status Interval (s)
  dtype: real
  default: '0.1'
  hide: part

inputs:
- label: links
  domain: stream
  dtype: byte
  vlen: ${ dpasync.link_dtype.itemsize }
- id: state_in
  domain: message

outputs:
- label: corrections
  domain: stream
  dtype: byte
  vlen: ${ dpasync.correction_dtype.itemsize }
- id: state_out
  domain: message
- id: status
  domain: message
  optional: true

asserts:
- ${ len(array_file) > 0 }
- ${ len(node) > 0 }
- ${ status_interval >= 0.001 }

templates:
  imports: from gnuradio import dpasync
  make: |-
    dpasync.push_sum(
        ${array_file}, ${node},
        keep_step=${keep_step},
        status_interval_s=${status_interval})
  callbacks:
  - set_status_interval(${status_interval})

documentation: >-
  Stage 3 of a node. Agrees a clock with the neighbours, and gives a Corrector one correction a
  round.


  Connect state_out to the state_in of each node that hears this one, directly or through a State
  Link.


  Array File: the YAML file that describes the array. A relative path starts from the folder that
  the flowgraph runs in.


  Node: this node's name in that file. Give all four stages the same one.


  Timing: Live uses each neighbour's newest state and never waits. Simulated time waits for each
  neighbour's previous round, so that the result is repeatable: choose it with Simulated Air or
  recordings, on every node.


  Status Interval: seconds of samples between dictionaries on the status port, from 0.001. It can
  change while running.

file_format: 1
