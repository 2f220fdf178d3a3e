# Every receiver is hit by impulses 60 dB above a pilot.
samples: true
faults:
  - {kind: impulses, nodes: [a, b, c, d, e, f, g, h], per_second: 200, at: 0.3 s}
expect:
  - {from: 0.3 s, to: 0.7 s, error: 2, calibration: 2 deg}
