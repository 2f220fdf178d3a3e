# The array is in two halves for 1.1 s.
faults:
  - {kind: split, nodes: [a, b, c, d], at: 0.3 s, for: 1.1 s}
parts: [abcd, efgh]
expect:
  - {nodes: abcd, from: 0.3 s, to: 1.4 s, error: 1.5}
  - {nodes: efgh, from: 0.3 s, to: 1.4 s, error: 1.5}
  - {from: 1.9 s, to: 2 s, error: 1.5, calibration: 18 deg}
  - {at: 2 s, degraded: true, widest_gap: 2 deg}
