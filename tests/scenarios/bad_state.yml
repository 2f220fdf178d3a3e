# A node sends state that is not finite, or out of range.
faults:
  - {kind: bad_state, nodes: a, at: 0.3 s, for: 0.3 s}
parts: [bcdefgh]
expect:
  - {from: 0.3 s, to: 0.8 s, error: 1.5, calibration: 2 deg}
  - {at: 0.8 s, named: [a], widest_gap: 2 deg}
