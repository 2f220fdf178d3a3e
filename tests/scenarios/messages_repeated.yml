# Half of all messages arrive again, later.
faults:
  - {kind: message_repeat, share: 50 %, at: 0.3 s, for: 0.5 s}
expect:
  - {from: 0.3 s, to: 0.8 s, error: 3, may_coast: true}
  - {from: 0.9 s, to: 1 s, error: 1.5, calibration: 2 deg}
