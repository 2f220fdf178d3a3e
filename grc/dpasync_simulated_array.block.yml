# SPDX-License-Identifier: GPL-3.0-or-later
id: dpasync_simulated_array
label: Simulated Array
category: '[DPA Sync]/Simulation'
flags: [python]

parameters:
- id: array_file
  label: Array File
  dtype: file_open
- id: seed
  label: Seed
  dtype: int
  default: '1'
- id: sync
  label: Sync
  dtype: bool
  default: 'True'
- id: length_tag
  label: Length Tag
  dtype: string
  default: packet_len
  hide: part

inputs:
- label: packets
  domain: stream
  dtype: complex

outputs:
- label: probe
  domain: stream
  dtype: complex

asserts:
- ${ len(array_file) > 0 }
- ${ seed >= 0 }

templates:
  imports: from gnuradio import dpasync
  make: dpasync.simulated_array(${array_file}, seed=${seed}, sync=${sync}, length_tag=${length_tag})
  callbacks:
  - set_sync(${sync})

documentation: >-
  A whole simulated array, in place of an Array Sink and the far receiver's radio. Once it has locked
  and been calibrated, it sends the packets under the length tag. The output is what its probe
  receives, with the nodes' pilots, and never ends.


  Sync: off sends the packets uncorrected. It can change while running.

file_format: 1
