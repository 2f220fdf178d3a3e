# A node is switched on after the rest have locked.
samples: true
faults:
  - {kind: dead, nodes: a, for: 0.4 s}
parts: [bcdefgh]
expect:
  - {nodes: bcdefgh, from: 0.4 s, to: 0.7 s, error: 1.5, common_step: 5 deg, calibration: 2 deg}
  - {from: 0.6 s, to: 0.7 s, error: 1.5}
