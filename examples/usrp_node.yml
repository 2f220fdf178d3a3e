# The array for usrp_node.grc, which is node a. In this folder, start node b and then the flowgraph:
#   dpasync run usrp_node.yml --node b
# Both radios are virtual. For real ones, see docs/tutorials/first-day.md.
version: 1
carrier: 1 GHz
sample_rate: 1 MHz
lead: 1 ms
tolerance: 2.5 ppm
network: {console: "127.0.0.1:47830"}
nodes:
  a:
    address: 127.0.0.1:47811
    radio: {args: "type=virtual,air=usrp-node", tx_gain: 20 dB, rx_gain: 20 dB}
  b:
    address: 127.0.0.1:47812
    radio: {args: "type=virtual,air=usrp-node", tx_gain: 20 dB, rx_gain: 20 dB}
