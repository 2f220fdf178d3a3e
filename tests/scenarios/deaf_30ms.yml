# One receiver hears no neighbour for 30 ms.
samples: true
faults:
  - {kind: fade, to: a, at: 0.5 s, for: 30 ms}
parts: [bcdefgh]
expect:
  - {coasting: a, from: 0.5 s, to: 0.53 s, states: [locked, holdover]}
  - {nodes: bcdefgh, from: 0.5 s, to: 0.83 s, error: 1.5, calibration: 2 deg}
  - {from: 0.73 s, to: 0.83 s, error: 1.5, calibration: 2 deg}
