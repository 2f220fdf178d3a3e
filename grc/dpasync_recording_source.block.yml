# SPDX-License-Identifier: GPL-3.0-or-later
id: dpasync_recording_source
label: Recording Source
category: '[DPA Sync]'
flags: [python]

parameters:
- id: file
  label: File
  dtype: file_open
- id: repeat
  label: Repeat
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: fill_gaps
  label: Gaps
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [Tag with rx_time, Fill with zeros]
  hide: part
- id: format
  label: Format
  dtype: enum
  default: None
  options: [None, '"cf32"', '"cs16"', '"cs8"', '"cu8"']
  option_labels: [From the file, cf32, cs16, cs8, cu8]
  hide: part
- id: sample_rate
  label: Sample Rate (Hz)
  dtype: real
  default: '0'
  hide: ${ 'none' if sample_rate else 'part' }
- id: center
  label: Centre Frequency (Hz)
  dtype: real
  default: '0'
  hide: ${ 'none' if center else 'part' }
- id: channel
  label: Channel
  dtype: int
  default: '0'
  hide: part

outputs:
- domain: stream
  dtype: complex

asserts:
- ${ len(file) > 0 }
- ${ sample_rate >= 0 }
- ${ 0 <= channel < 1024 }

templates:
  imports: from gnuradio import dpasync
  make: |-
    dpasync.recording_source(${file}, sample_rate_hz=(${sample_rate}) or None, center_hz=(${center}) or None, format=${format}, channel=${channel}, repeat=${repeat}, fill_gaps=${fill_gaps})

documentation: >-
  Plays a recording: SigMF, WAV, a File Meta Sink's file, or raw samples. Full scale is 1, and a
  real signal has no imaginary part. As from a USRP Source, the first sample and each one after a
  gap or a retune has rx_time, rx_rate and rx_freq tags. It does not throttle. Each kind of damage
  is logged once.


  File: for SigMF, either file of the pair, their stem, or an archive.


  Repeat: start again at the end. Time runs on.


  Gaps: where the metadata shows that samples are missing, tag the next one with its time, or send
  zeros in their place.


  Format, Sample Rate, Centre Frequency: only for what the file does not say; 0 leaves it to the
  file. They win over a gqrx or rtl_433 file name. Contradicting the metadata is an error.


  Channel: which of several, from 0.

file_format: 1
