# SPDX-License-Identifier: GPL-3.0-or-later
id: dpasync_state_link
label: State Link
category: '[DPA Sync]'
flags: [python]

parameters:
- id: array_file
  label: Array File
  dtype: file_open
- id: node
  label: Node
  dtype: string
- id: synchronous
  label: Synchronous
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part

inputs:
- id: send
  domain: message
- id: status
  domain: message
  optional: true

outputs:
- id: received
  domain: message

asserts:
- ${ len(array_file) > 0 }
- ${ len(node) > 0 }

templates:
  imports: from gnuradio import dpasync
  make: |-
    dpasync.state_link(${array_file}, ${node}, synchronous=${synchronous})
  callbacks:
  - set_synchronous(${synchronous})

documentation: >-
  Carries a live node's state to other hosts over UDP, authenticated and safe from replay. Connect
  the node's state_out to send, and received to its state_in. Connect its status too, and dpasync
  monitor shows it.


  The array file gives each node's address (host:port), and under network, the key_file. Without a
  key only loopback addresses work. Make a key with: openssl rand -hex 32


  Array File: the YAML file that describes the array. A relative path starts from the folder that
  the flowgraph runs in.


  Node: this node's name in that file.


  Synchronous: the node waits until each state has been sent and the socket read. Use it on virtual
  USRPs, whose time would otherwise run on while a busy host holds messages up. Leave it off on a
  real radio.

file_format: 1
