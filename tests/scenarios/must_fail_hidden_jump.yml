# All paths to a node turn alike while it is deaf. It takes that for its own drift.
faults:
  - {kind: fade, to: a, at: 0.3 s, for: 0.3 s}
  - {kind: phase_jump, to: a, angle: 90 deg, at: 0.4 s}
parts: [bcdefgh]
expect:
  - {from: 0.3 s, to: 0.9 s, calibration: 2 deg}
must_fail: [false_lock, unlocked, calibration]
