# A jammer that turns once from one listening slot to the next, and so seems to stand still.
samples: true
array: {listening: true}
faults:
  - {kind: jammer, from: a, level: -10 dB, offset: 625 Hz, at: 0.3 s, for: 0.3 s}
parts: [bcdefgh]
expect:
  - {nodes: bcdefgh, from: 0.3 s, to: 0.9 s, error: 2, calibration: 2 deg}
  # The jammed node stays a few degrees off until its links are trusted again: see docs/limits.md.
  - {from: 3.5 s, to: 3.7 s, error: 2, calibration: 2 deg}
