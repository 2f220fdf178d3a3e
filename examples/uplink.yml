# Eight simulated nodes that receive as one, with no shared time and with USB timing.
# scripts/eight_against_one.py has the phone send them OFDM packets.
version: 1
carrier: 915 MHz
sample_rate: 1 MHz
interval: 125 us
lead: 10 ms
message_interval: 5 ms
payload_bandwidth: 220 kHz
payload: none
duplex: half
frame: {length: 5 ms, uplink: 3 ms}
receive: true
nodes:
  a: {position: [0, -3.5]}
  b: {position: [0, -2.5]}
  c: {position: [0, -1.5]}
  d: {position: [0, -0.5]}
  e: {position: [0, 0.5]}
  f: {position: [0, 1.5]}
  g: {position: [0, 2.5]}
  h: {position: [0, 3.5]}
targets:
  phone: {position: [30, 4]}
simulation:
  snr: 30 dB
  clock_spread: 5 ms
  message_delay: 1 ms
