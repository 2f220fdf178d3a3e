# A split that never heals, judged as if it had.
faults:
  - {kind: split, nodes: [a, b, c, d], at: 0.2 s}
parts: [abcd, efgh]
expect:
  - {from: 0.3 s, to: 0.6 s, error: 3}
  - {at: 0.6 s, degraded: true, named: [a], widest_gap: 2 deg, learned: {a: 100}}
must_fail: [error, degraded, named, widest_gap, learned]
