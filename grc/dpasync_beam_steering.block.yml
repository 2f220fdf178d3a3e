# SPDX-License-Identifier: GPL-3.0-or-later
id: dpasync_beam_steering
label: Beam Steering
category: '[DPA Sync]'
flags: [python]

parameters:
- id: array_file
  label: Array File
  dtype: file_open
- id: azimuth
  label: Azimuth (deg)
  dtype: raw
  default: None
- id: elevation
  label: Elevation (deg)
  dtype: real
  default: '0'
  hide: part

inputs:
- id: steer
  domain: message
  optional: true

outputs:
- id: commands
  domain: message

asserts:
- ${ len(array_file) > 0 }
- ${ -90 <= elevation <= 90 }

templates:
  imports: from gnuradio import dpasync
  make: |-
    dpasync.beam_steering(${array_file}, azimuth_deg=${azimuth}, elevation_deg=${elevation})
  callbacks:
  - set_direction(${azimuth}, ${elevation})

documentation: >-
  Turns a calibrated beam. Connect commands to the state_in of each Array Node in this flowgraph.
  Nodes on other hosts are turned with dpasync steer.


  Array File: the YAML file that describes the array. A direction or a point needs the positions
  of its nodes and of its probe.


  Azimuth: from the x axis, towards y. None keeps to the array file. Elevation: towards z. Both
  can change while running.


  The port steer takes a dictionary, or one pair, with these keys: azimuth and elevation in
  degrees; point, as x, y and z in metres; weights, a complex number of magnitude up to 1 for each
  node; and at, the array time to turn at, in seconds.

file_format: 1
