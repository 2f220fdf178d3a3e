# A first day in the lab, rehearsed on virtual radios: four B2xx and two X310s that deafen
# themselves, among moving people, with no PPS, on USB and Wi-Fi. docs/method.md explains each part.
#
#   dpasync measure examples/lab.yml --seconds 10 --out results
version: 1
carrier: 915 MHz
band: [914 MHz, 916 MHz]
sample_rate: 2 MHz
tolerance: 2.5 ppm
lead: 10 ms
message_interval: 5 ms
payload: qpsk
payload_bandwidth: 400 kHz
listening: true
time_transfer: true
network: {console: "127.0.0.1:47900"}
nodes:
  b1:
    address: 127.0.0.1:47811
    radio: {args: "type=virtual,profile=b2xx,delay=4.1e-6", rx_frame: 1000}
  b2:
    address: 127.0.0.1:47812
    radio: {args: "type=virtual,profile=b2xx,delay=4.3e-6", rx_frame: 1000}
  b3:
    address: 127.0.0.1:47813
    radio: {args: "type=virtual,profile=b2xx,delay=3.9e-6", rx_frame: 1000}
  b4:
    address: 127.0.0.1:47814
    radio: {args: "type=virtual,profile=b2xx,delay=4.6e-6", rx_frame: 1000}
  x1:
    address: 127.0.0.1:47815
    radio: {args: "type=virtual,profile=rfnoc,delay=1.2e-6", rx_frame: 1000}
  x2:
    address: 127.0.0.1:47816
    radio: {args: "type=virtual,profile=rfnoc,delay=1.4e-6", rx_frame: 1000}
probe: {calibrate: once}
simulation:
  own_pilot_level: 32 dB    # so its own payload is 45 dB above a neighbour's pilot
  regrowth: -45 dB
  adc_bits: 12
  rx_gain: 12 dB
  reflection_level: -15 dB
  reflection_doppler: 10 Hz
  clock_spread: 5 ms
  message_delay: 20 ms
  faults:
    - &outage {kind: message_loss, share: 100 %, for: 200 ms, at: 4 s}
    - {<<: *outage, at: 14 s}
    - {<<: *outage, at: 24 s}
    - {<<: *outage, at: 34 s}
    - {<<: *outage, at: 44 s}
