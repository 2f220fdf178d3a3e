# One link's phase jumps by 90 degrees, and stays there.
samples: true
faults:
  - {kind: phase_jump, from: a, to: b, angle: 90 deg, at: 0.3 s}
expect:
  - {from: 0.3 s, to: 0.6 s, error: 2, calibration: 2 deg}
  - {at: 0.6 s, widest_gap: 2 deg}
