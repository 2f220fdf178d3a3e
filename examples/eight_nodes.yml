# Eight nodes with one-way links: each hears three others, and none of those hears it back.
# The pilots are left for dpasync to choose; `dpasync plan` lists them.
version: 1
carrier: 1 GHz
sample_rate: 2 MHz
lead: 1 ms
tolerance: 2.5 ppm
nodes:
  a: {hears: [b, c, f]}
  b: {hears: [c, d, g]}
  c: {hears: [d, e, h]}
  d: {hears: [a, e, f]}
  e: {hears: [b, f, g]}
  f: {hears: [c, g, h]}
  g: {hears: [a, d, h]}
  h: {hears: [a, b, e]}
