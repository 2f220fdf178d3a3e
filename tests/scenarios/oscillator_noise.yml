# An oscillator turns 100 times noisier, and later quiet again.
faults:
  - {kind: noise, nodes: a, factor: 100, at: 0.3 s, for: 0.5 s}
parts: [bcdefgh]
expect:
  - {from: 0.5 s, to: 0.8 s, calibration: 2 deg}
  - {at: 0.5 s, learned: {a: 100}}
  - {from: 1 s, to: 1.1 s, error: 1.5, calibration: 2 deg}
  - {at: 1 s, learned: {a: 1}}
