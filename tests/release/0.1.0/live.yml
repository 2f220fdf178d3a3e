carrier: 433.92 MHz
sample_rate: 200 kHz
interval: 0.4 ms
lead: 4 ms
message_interval: 1.2 ms
tolerance: 1 ppm
nodes:
  a: {radio: "type=virtual", weight: {gain: 0.8, phase: 40 deg}}
  b: {radio: "type=virtual"}
probe: {calibrate: once}
simulation: {adc_bits: 12, rx_gain: 10 dB}
