# Half of the nodes die at once.
faults:
  - {kind: dead, nodes: [a, b, c, d], at: 0.3 s}
parts: [efgh]
expect:
  - {nodes: efgh, from: 0.3 s, to: 0.7 s, error: 1.5, common_step: 5 deg, calibration: 2 deg}
  - {at: 0.7 s, degraded: false}
