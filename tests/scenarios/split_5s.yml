# The array is in two halves for 5 s.
faults:
  - {kind: split, nodes: [a, b, c, d], at: 0.3 s, for: 5 s}
parts: [abcd, efgh]
expect:
  - {nodes: abcd, from: 0.3 s, to: 5.3 s, error: 1.5}
  - {nodes: efgh, from: 0.3 s, to: 5.3 s, error: 1.5}
  - {from: 5.8 s, to: 5.9 s, error: 1.5, calibration: 18 deg}
  - {at: 5.9 s, degraded: true, widest_gap: 2 deg}
