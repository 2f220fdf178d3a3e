# Nobody hears one pilot for 30 ms.
samples: true
faults:
  - {kind: fade, from: a, at: 0.3 s, for: 30 ms}
parts: [bcdefgh]
expect:
  - {from: 0.3 s, to: 0.63 s, error: 1.5, common_step: 5 deg, calibration: 2 deg}
  - {at: 0.63 s, degraded: false, widest_gap: 2 deg}
