# An oscillator steps by 100 Hz.
faults:
  - {kind: rate_step, nodes: a, shift: 100 Hz, at: 0.3 s}
parts: [bcdefgh]
expect:
  - {from: 0.5 s, to: 0.7 s, error: 1.5, calibration: 2 deg}
