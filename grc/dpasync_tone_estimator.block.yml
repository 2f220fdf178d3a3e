# SPDX-License-Identifier: GPL-3.0-or-later
id: dpasync_tone_estimator
label: Tone Estimator
category: '[DPA Sync]/Stages'
flags: [python]

parameters:
- id: array_file
  label: Array File
  dtype: file_open
- id: node
  label: Node
  dtype: string

inputs:
- label: rx
  domain: stream
  dtype: complex

outputs:
- label: tones
  domain: stream
  dtype: byte
  vlen: ${ dpasync.tone_dtype.itemsize }

asserts:
- ${ len(array_file) > 0 }
- ${ len(node) > 0 }

templates:
  imports: from gnuradio import dpasync
  make: |-
    dpasync.tone_estimator(${array_file}, ${node})

documentation: >-
  Stage 1 of a node. Finds the pilots in the received samples and measures them jointly, once a
  round. Connect it to an EM Kalman Filter.


  Time comes from rx_time tags, or else starts at 0.


  Array File: the YAML file that describes the array. A relative path starts from the folder that
  the flowgraph runs in.


  Node: this node's name in that file. Give all four stages the same one.

file_format: 1
