# SPDX-License-Identifier: GPL-3.0-or-later
id: dpasync_em_kalman_filter
label: EM Kalman Filter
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
- label: tones
  domain: stream
  dtype: byte
  vlen: ${ dpasync.tone_dtype.itemsize }

outputs:
- label: links
  domain: stream
  dtype: byte
  vlen: ${ dpasync.link_dtype.itemsize }

asserts:
- ${ len(array_file) > 0 }
- ${ len(node) > 0 }

templates:
  imports: from gnuradio import dpasync
  make: |-
    dpasync.em_kalman_filter(${array_file}, ${node})

documentation: >-
  Stage 2 of a node. Tracks each neighbour's clock against this node's, and learns the noise of
  the measurements and of the oscillators. It goes between a Tone Estimator and a Push-Sum.


  Array File: the YAML file that describes the array. A relative path starts from the folder that
  the flowgraph runs in.


  Node: this node's name in that file. Give all four stages the same one.

file_format: 1
