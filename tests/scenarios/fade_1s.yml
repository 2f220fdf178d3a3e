# Nobody hears one pilot for 1 s.
faults:
  - {kind: fade, from: a, at: 0.3 s, for: 1 s}
parts: [bcdefgh]
expect:
  - {from: 0.3 s, to: 1.6 s, error: 1.5, common_step: 5 deg, calibration: 2 deg}
  - {at: 1.6 s, degraded: false, widest_gap: 2 deg}
