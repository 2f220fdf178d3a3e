# The smallest array. two_nodes_by_stage.grc wires it up.
version: 1
carrier: 1 GHz
sample_rate: 2 MHz
lead: 1 ms
tolerance: 2.5 ppm
nodes:
  a: {pilot: -452 kHz}
  b: {pilot: 604 kHz}
