# SPDX-License-Identifier: GPL-3.0-or-later
id: dpasync_combiner
label: Combiner
category: '[DPA Sync]'
flags: [python]

parameters:
- id: array_file
  label: Array File
  dtype: file_open
- id: target
  label: Target
  dtype: string
  hide: part
- id: streams
  label: Aligned Streams
  dtype: int
  default: '0'
  hide: part
- id: keep_step
  label: Keep Step
  dtype: bool
  default: 'False'
  hide: part

inputs:
- id: blocks
  domain: message

outputs:
- label: out
  domain: stream
  dtype: complex
  multiplicity: ${ 1 + streams }

asserts:
- ${ len(array_file) > 0 }
- ${ 0 <= streams <= 64 }

templates:
  imports: from gnuradio import dpasync
  make: |-
    dpasync.combiner(${array_file}, target=${target}, streams=${streams} > 0,
        keep_step=${keep_step})

documentation: >-
  An Array Source for nodes in this flowgraph. Connect the blocks port of each Array Node or USRP
  Node, or of one Array, to its input. It ends once they all have.


  A node whose blocks are late by 50 ms and twice the lead is left out, and the rest go on.


  Keep Step: makes the nodes wait while what follows this block is behind, so that no sample is
  lost. Use it with recordings, and never with radios.


  The other settings are an Array Source's.

file_format: 1
