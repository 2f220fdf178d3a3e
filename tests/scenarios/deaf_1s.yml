# One receiver hears no neighbour for 1 s.
faults:
  - {kind: fade, to: a, at: 0.5 s, for: 1 s}
parts: [bcdefgh]
expect:
  - {coasting: a, from: 0.5 s, to: 1.5 s, states: [locked, holdover, lost]}
  - {nodes: bcdefgh, from: 0.5 s, to: 1.8 s, error: 1.5, calibration: 2 deg}
  - {from: 1.7 s, to: 1.8 s, error: 1.5, calibration: 2 deg}
