# Four nodes with fixed pilots. Try: dpasync run examples/four_nodes.yml --out four
version: 1
carrier: 1 GHz
sample_rate: 2 MHz
lead: 1 ms
tolerance: 2.5 ppm
nodes:
  a: {pilot: -713 kHz, hears: [c, d]}
  b: {pilot: -452 kHz, hears: [a, d]}
  c: {pilot: 381 kHz, hears: [b]}
  d: {pilot: 604 kHz, hears: [c]}
