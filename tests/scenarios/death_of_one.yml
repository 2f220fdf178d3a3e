# One node dies.
faults:
  - {kind: dead, nodes: a, at: 0.3 s}
parts: [bcdefgh]
expect:
  - {nodes: bcdefgh, from: 0.3 s, to: 0.7 s, error: 1.5, common_step: 5 deg, calibration: 2 deg}
  - {at: 0.7 s, degraded: false}
