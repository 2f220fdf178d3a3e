# An oscillator ramps by 10 Hz a second.
faults:
  - {kind: rate_ramp, nodes: a, slope: 10 Hz/s, at: 0.3 s}
parts: [bcdefgh]
expect:
  - {from: 0.3 s, to: 1.5 s, error: 1.5, calibration: 2 deg}
