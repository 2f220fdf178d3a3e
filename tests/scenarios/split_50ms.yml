# The array is in two halves for 50 ms.
faults:
  - {kind: split, nodes: [a, b, c, d], at: 0.3 s, for: 50 ms}
parts: [abcd, efgh]
expect:
  - {nodes: abcd, from: 0.3 s, to: 0.35 s, error: 1.5}
  - {nodes: efgh, from: 0.3 s, to: 0.35 s, error: 1.5}
  - {from: 0.85 s, to: 0.95 s, error: 1.5, calibration: 2 deg}
  - {at: 0.95 s, degraded: false, widest_gap: 2 deg}
