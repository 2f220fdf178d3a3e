# SPDX-License-Identifier: GPL-3.0-or-later
id: dpasync_simulated_beam
label: Simulated Beam
category: '[DPA Sync]/Simulation'
flags: [python]

parameters:
- id: array_file
  label: Array File
  dtype: file_open
- id: nodes
  label: Nodes
  dtype: int
  default: '8'
  hide: part
- id: seed
  label: Seed
  dtype: int
  default: '1'
- id: sync
  label: Sync
  dtype: bool
  default: 'True'
- id: calibrate_after
  label: Calibrate After (s)
  dtype: real
  default: '0'
- id: azimuth
  label: Azimuth (deg)
  dtype: raw
  default: None
- id: history
  label: History
  dtype: int
  default: '1'

outputs:
- label: power
  domain: stream
  dtype: float
  vlen: ${ history }
- label: phase
  domain: stream
  dtype: float
  vlen: ${ history }
  multiplicity: ${ nodes }

asserts:
- ${ len(array_file) > 0 }
- ${ 2 <= nodes <= 255 }
- ${ seed >= 0 }
- ${ 1 <= history <= 16384 }

templates:
  imports: from gnuradio import dpasync
  make: |-
    dpasync.simulated_beam(${array_file}, seed=${seed}, sync=${sync},
        calibrate_after_s=${calibrate_after}, azimuth_deg=${azimuth}, history=${history})
  callbacks:
  - set_sync(${sync})
  - set_azimuth(${azimuth})

documentation: >-
  A simulated array that locks, is calibrated and is steered, as its probe hears it. Each item is
  one look of eight rounds. Power is in dB over that of an average node, and phases are in degrees
  from the first node's. All are -999 while a node is muted.


  Array File: the YAML file that describes the array. Nodes: how many it has.


  Sync: off sends the payload uncorrected. It can change while running.


  Calibrate After: the simulated time at which to calibrate, if the array has locked by then.


  Azimuth: where to steer, from the x axis towards y. None keeps to the array file. It can change
  while running.


  History: above 1, each item is a vector of that many looks, the newest last. A QT GUI Vector Sink
  then draws a chart that scrolls.

file_format: 1
