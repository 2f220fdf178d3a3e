version: 1
carrier: 915 MHz
sample_rate: 2 MS/s
interval: 0.1 ms
lead: 2 ms
tolerance: 2 ppm
payload_bandwidth: 600 kHz
band: [902 MHz, 928 MHz]
listening: {every: 1.6 ms, length: 0.3 ms}
time_transfer: true
cancel_paths: true
message_interval: 0.2 ms
max_error: 12 deg
pilot_amplitude: 0.12
payload_amplitude: 0.6
learning: multi_lag
payload: qpsk
nodes:
  a: {pilot: 452 kHz, hears: [b, c], address: "127.0.0.1:47801", position: [0, 0]}
  b: {hears: [a, c], position: [0, 0.2, 0.1], weight: {gain: 0.5, phase: 90 deg, delay: 10 ns}}
  c: {position: [0, 40 cm]}
probe: {position: [30, 1], tolerance: 20 ppm, calibrate: once, equalise: true}
steer: {azimuth: 10, elevation: 2}
network: {insecure: false, console: "127.0.0.1:47810"}
simulation:
  q1: 8e-22
  q2: 5e-18
  start_offset: 1.5 ppm
  snr: 32 dB
  gain_spread: 2 dB
  stranger_level: -25 dB
  own_pilot_level: 25 dB
  dc_level: -3 dB
  image_level: -45 dB
  reflection_level: -25 dB
  reflection_doppler: 5 Hz
  reflection_delay: 20 ns
  regrowth: -50 dB
  adc_bits: 12
  rx_gain: 10 dB
  tuning_error: 1 Hz
  clock_spread: 1 ms
  group_delay: 200 ns
  message_delay: 0.2 ms
  message_jitter: 0.1 ms
  message_loss: 1 %
  faults:
    - {kind: message_repeat, at: 0.1, for: 0.1, share: 10 %}
