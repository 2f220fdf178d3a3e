# A node restarts with its oscillator 100 ppm from where it was.
samples: true
array: {sample_rate: 10 MHz, tolerance: 102 ppm, simulation: {start_offset: 2 ppm}}
faults:
  - {kind: dead, nodes: a, at: 0.25 s, for: 50 ms, shift: 100 ppm}
parts: [bcdefgh]
expect:
  - {nodes: bcdefgh, from: 0.25 s, to: 0.6 s, error: 1.5, common_step: 5 deg, calibration: 2 deg}
  - {from: 0.5 s, to: 0.6 s, error: 1.5}
