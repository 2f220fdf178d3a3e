# SPDX-License-Identifier: GPL-3.0-or-later
id: dpasync_simulated_air
label: Simulated Air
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
- id: seconds
  label: Duration (s)
  dtype: real
  default: '1'

outputs:
- label: rx
  domain: stream
  dtype: complex
  multiplicity: ${ nodes }

asserts:
- ${ len(array_file) > 0 }
- ${ 2 <= nodes <= 1024 }
- ${ seed >= 0 }
- ${ seconds >= 0 }

templates:
  imports: from gnuradio import dpasync
  make: |-
    dpasync.simulated_air(${array_file}, seed=${seed}, seconds=${seconds})

documentation: >-
  What each node of a simulated array receives: the pilots of drifting oscillators, with images,
  DC and noise. The array file's simulation section sets them. It runs as fast as it can.


  Array File: the YAML file that describes the array. A relative path starts from the folder that
  the flowgraph runs in.


  Nodes: how many the file has. Ports follow the file's order.


  Seed: picks the oscillators, the links and the noise. Give the Scorer the same.


  Duration: in simulated seconds. 0 never ends.

file_format: 1
