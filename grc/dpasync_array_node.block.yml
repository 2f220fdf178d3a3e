# SPDX-License-Identifier: GPL-3.0-or-later
id: dpasync_array_node
label: Array Node
category: '[DPA Sync]'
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
- id: radio
  label: Radio
  dtype: enum
  default: none
  options: [none, host, uhd]
  option_labels: ['None', 'USRP', 'USRP, steered by commands']
- id: tuning_error
  label: TX less RX Centre (Hz)
  category: Radio
  dtype: real
  default: '0'
  hide: ${ 'all' if radio == 'none' else 'part' }
- id: rx_error
  label: RX Centre less Carrier (Hz)
  category: Radio
  dtype: real
  default: '0'
  hide: ${ 'all' if radio == 'none' else 'part' }
- id: queue_depth
  label: Queue Depth
  category: Radio
  dtype: int
  default: '3'
  hide: ${ 'part' if radio == 'uhd' else 'all' }
- id: dsp_clock
  label: DSP Clock (Hz)
  category: Radio
  dtype: real
  default: '32e6'
  hide: ${ 'part' if radio == 'uhd' else 'all' }
- id: dsp_freq
  label: DSP Frequency (Hz)
  category: Radio
  dtype: real
  default: '0'
  hide: ${ 'part' if radio == 'uhd' else 'all' }
- id: command_interval
  label: Command Interval (s)
  category: Radio
  dtype: real
  default: '0'
  hide: ${ 'part' if radio == 'uhd' else 'all' }
- id: status_interval
  label: Status Interval (s)
  dtype: real
  default: '0.1'
  hide: part
- id: payload_on
  label: Send Payload
  category: Payload
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: payload_start
  label: Start (s of array time)
  category: Payload
  dtype: real
  default: '0'
  hide: part
- id: payload_period
  label: Period (samples)
  category: Payload
  dtype: int
  default: '0'
  hide: part
- id: wait_for_payload
  label: When Late
  category: Payload
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: ['Send the pilot alone', 'Wait']
  hide: ${ 'all' if keep_step == 'True' else 'part' }
- id: resample
  label: Resample
  category: Payload
  dtype: enum
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No, only rotate']
  hide: part

inputs:
- label: rx
  domain: stream
  dtype: complex
- label: payload
  domain: stream
  dtype: complex
  optional: true
- id: state_in
  domain: message
- id: async_msgs
  domain: message
  optional: true
  hide: ${ radio == 'none' }

outputs:
- label: tx
  domain: stream
  dtype: complex
- id: state_out
  domain: message
- id: status
  domain: message
  optional: true
- id: command
  domain: message
  optional: ${ radio != 'uhd' }
  hide: ${ radio == 'none' }
- id: blocks
  domain: message
  optional: true

asserts:
- ${ radio != 'uhd' or queue_depth >= 2 }
- ${ len(array_file) > 0 }
- ${ len(node) > 0 }
- ${ status_interval >= 0.001 }
- ${ payload_start >= 0 }
- ${ payload_period >= 0 }

templates:
  imports: from gnuradio import dpasync
  make: |-
    dpasync.array_node(
        ${array_file}, ${node},
        keep_step=${keep_step},
        status_interval_s=${status_interval},
        % if radio == 'host':
        radio=dpasync.radio_options(tuning_error_hz=${tuning_error}, rx_error_hz=${rx_error}),
        % elif radio == 'uhd':
        radio=dpasync.radio_options(
            tuning_error_hz=${tuning_error}, rx_error_hz=${rx_error}, queue_depth=${queue_depth},
            dsp_clock_hz=${dsp_clock}, dsp_freq_hz=${dsp_freq},
            command_interval_s=${command_interval}),
        % endif
        resample=${resample},
        payload_start_s=${payload_start},
        payload_period=${payload_period},
        wait_for_payload=${wait_for_payload})
    self.${id}.set_payload_on(${payload_on})
  callbacks:
  - set_status_interval(${status_interval})
  - set_payload_on(${payload_on})

documentation: >-
  One whole node of a phased array. It hears its neighbours' pilots, agrees a clock with them, and
  sends its own pilot and the payload in phase with theirs.


  Connect state_out to the state_in of each node that hears this one, directly or through a State
  Link. Time comes from rx_time tags, or else starts at 0. The output carries tx_time tags for a
  USRP Sink.


  Array File: the YAML file that describes the array. A relative path starts from the folder that
  the flowgraph runs in.


  Node: this node's name in that file.


  Timing: Live uses each neighbour's newest state and never waits. Simulated time waits for each
  neighbour's previous round, so that the result is repeatable: choose it with Simulated Air or
  recordings, on every node.


  Radio: USRP Node sets a radio up for you. Between a USRP Source and Sink of your own, choose USRP,
  and connect the sink's async_msgs to this block's.
  The node then coasts through overflows and starts a new burst after a fault. Steered by commands,
  it also turns the radio's digital oscillator: connect command to the sink's. That suits only a
  B2xx (queue depth 3) or an N2xx (31). dpasync doctor --json gives the Radio tab's values.


  Status Interval: seconds of samples between dictionaries on the status port, from 0.001. It can
  change while running.


  The payload input is optional. Without it, the payload is a plain carrier. It is muted until the
  node is locked.


  Send Payload: No sends the pilot alone. It can change while running.


  Start: the array time of the payload's first sample. Give every node the same.


  Period: if the payload repeats, after how many samples. A node that starts late then skips whole
  periods at once. 0 if it does not repeat.


  When Late: what to do if the payload's source falls behind. Waiting stalls the pilot too, so it
  suits only simulated time.


  Resample: keeps a wideband payload aligned while sample clocks drift.


  With receive: true, connect blocks to a Combiner, or to a State Link's send.

file_format: 1
