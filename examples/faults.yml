# Six nodes that suffer three faults. Try: dpasync run examples/faults.yml --out results
version: 1
carrier: 1 GHz
sample_rate: 2 MHz
nodes: {a: , b: , c: , d: , e: , f: }
simulation:
  faults:
    - {kind: bad_state, nodes: b, at: 0.3 s, for: 0.1 s}
    - {kind: split, nodes: [a, b, c], at: 0.5 s, for: 1.2 s}
    - {kind: dead, nodes: f, at: 2 s}
