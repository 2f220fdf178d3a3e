# Eight virtual USRPs with one antenna each, no shared time and no probe. They find two users by
# listening to them, and send each its own payload on one frequency.
# Try:  dpasync run examples/two_users.yml --out results
# scripts/two_users.py sends stock OFDM packets instead, and decodes them at both users.
version: 1
carrier: 915 MHz
sample_rate: 1 MHz
interval: 125 us
payload_bandwidth: 260 kHz
duplex: half
beam: reciprocity
nodes:
  a: {position: [0.1, -0.72], radio: &usrp {args: "type=virtual,profile=b2xx"}}
  b: {position: [0, -0.5], radio: *usrp}
  c: {position: [0.2, -0.3], radio: *usrp}
  d: {position: [0, -0.12], radio: *usrp}
  e: {position: [0.1, 0.1], radio: *usrp}
  f: {position: [0, 0.27], radio: *usrp}
  g: {position: [0.2, 0.5], radio: *usrp}
  h: {position: [0, 0.7], radio: *usrp}
targets:
  phone: {position: [9, 2.2], payload: qpsk}
  tablet: {position: [7, -2.6], payload: qpsk}
simulation:
  clock_spread: 5 ms
  delay_mismatch: 300 ns
  radio_gain_spread: 2 dB
