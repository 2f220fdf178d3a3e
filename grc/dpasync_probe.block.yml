# SPDX-License-Identifier: GPL-3.0-or-later
id: dpasync_probe
label: Scorer
category: '[DPA Sync]/Simulation'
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
- id: score_interval
  label: Score Interval (s)
  dtype: real
  default: '0.1'
  hide: part

inputs:
- label: tx
  domain: stream
  dtype: complex
  multiplicity: ${ nodes }

outputs:
- id: score
  domain: message
  optional: true

asserts:
- ${ len(array_file) > 0 }
- ${ 2 <= nodes <= 1024 }
- ${ seed >= 0 }
- ${ score_interval >= 0.001 }

templates:
  imports: from gnuradio import dpasync
  make: |-
    dpasync.probe(${array_file}, seed=${seed}, score_interval_s=${score_interval})
  callbacks:
  - set_score_interval(${score_interval})

documentation: >-
  Scores a simulated array by the samples that its nodes send and by the true clocks. It logs the
  phase error and the coherent gain at the end. The nodes must send a plain carrier: leave their
  payload inputs open.


  Array File: the YAML file that describes the array. A relative path starts from the folder that
  the flowgraph runs in.


  Nodes: how many the file has. Ports follow the file's order.


  Seed: that of the Simulated Air. With any other, the score means nothing.


  Score Interval: seconds of samples between dictionaries on the score port, from 0.001. It can
  change while running.

file_format: 1
