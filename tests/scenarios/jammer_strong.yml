# A jammer that buries a pilot.
samples: true
faults:
  - {kind: jammer, from: a, level: 20 dB, offset: 2 kHz, at: 0.3 s, for: 0.3 s}
parts: [bcdefgh]
expect:
  - {nodes: bcdefgh, from: 0.3 s, to: 0.9 s, error: 2, calibration: 2 deg}
  - {from: 0.8 s, to: 0.9 s, error: 1.5, calibration: 2 deg}
