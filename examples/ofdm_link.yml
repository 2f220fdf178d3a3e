# Four simulated nodes that deafen themselves, among moving reflections, with no shared time and
# with USB timing. ofdm_link.grc and scripts/one_against_four.py send OFDM packets through them.
version: 1
carrier: 915 MHz
sample_rate: 1 MHz
lead: 10 ms
message_interval: 5 ms
payload_bandwidth: 280 kHz
listening: true
time_transfer: true
nodes:
  a: {position: [0, -1.5]}
  b: {position: [0, -0.5]}
  c: {position: [0, 0.5]}
  d: {position: [0, 1.5]}
probe:
  position: [30, 4]
  equalise: true           # so that any one node stands for all
simulation:
  own_pilot_level: 32 dB
  regrowth: -45 dB
  scatter_level: -10 dB
  clock_spread: 5 ms
  message_delay: 1 ms
