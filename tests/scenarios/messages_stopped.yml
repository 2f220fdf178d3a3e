# No message arrives anywhere for 1 s.
faults:
  - {kind: message_loss, share: 100 %, at: 0.3 s, for: 1 s}
expect:
  - {from: 1.5 s, to: 1.6 s, error: 1.5, calibration: 2 deg}
  - {at: 1.6 s, widest_gap: 2 deg}
