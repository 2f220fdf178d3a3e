# Eight simulated nodes, half a wavelength apart, and a probe 50 m in front of them. No node knows
# the phase of its links, its cables or its LO: `run` locks the array and then calibrates it.
#
#   dpasync run examples/beam.yml --out results
#   dpasync measure examples/beam.yml --baselines --out results
#
# To point the beam away from the probe, add:  steer: {azimuth: 30 deg}
version: 1
carrier: 1 GHz
sample_rate: 2 MHz
lead: 1 ms
tolerance: 2.5 ppm
nodes:
  a: {position: [0, -0.525], hears: [h, g, e]}
  b: {position: [0, -0.375], hears: [a, h, f]}
  c: {position: [0, -0.225], hears: [b, a, g]}
  d: {position: [0, -0.075], hears: [c, b, h]}
  e: {position: [0, 0.075], hears: [d, c, a]}
  f: {position: [0, 0.225], hears: [e, d, b]}
  g: {position: [0, 0.375], hears: [f, e, c]}
  h: {position: [0, 0.525], hears: [g, f, d]}
probe:
  position: [50, 0]
