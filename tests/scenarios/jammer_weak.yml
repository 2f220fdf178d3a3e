# A jammer that only bends a pilot's phase.
samples: true
faults:
  - {kind: jammer, from: a, level: -15 dB, offset: 200 Hz, at: 0.3 s, for: 0.3 s}
parts: [bcdefgh]
expect:
  - {nodes: bcdefgh, from: 0.3 s, to: 0.9 s, error: 2, calibration: 2 deg}
  - {from: 0.8 s, to: 0.9 s, error: 1.5, calibration: 2 deg}
