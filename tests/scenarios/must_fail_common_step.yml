# Every oscillator steps together, which no node can see.
faults:
  - {kind: rate_step, nodes: [a, b, c, d, e, f, g, h], shift: 100 Hz, at: 0.3 s}
expect:
  - {from: 0.25 s, to: 0.4 s, common_step: 5 deg}
must_fail: [common_step]
