# Four virtual USRPs under stock gr-uhd. Try: dpasync run examples/virtual_usrps.yml
# Or one in each of four terminals:          dpasync run examples/virtual_usrps.yml --node a
# Watch them from another:                   dpasync monitor examples/virtual_usrps.yml
#
# To move a node to a real radio, change its `radio` line, as in
#   radio: {args: "type=b200,serial=31A2B3C", tx_gain: 20 dB, rx_gain: 40 dB}
# A real radio also needs a longer lead, and a licence or cables: see docs/radios.md.
version: 1
carrier: 1 GHz
sample_rate: 1 MHz
lead: 1 ms
tolerance: 2.5 ppm
network: {console: "127.0.0.1:47820"}
nodes:
  a:
    address: 127.0.0.1:47801
    radio: {args: "type=virtual,profile=b2xx"}
  b:
    address: 127.0.0.1:47802
    radio: {args: "type=virtual,profile=b2xx", actuator: uhd}
  c:
    address: 127.0.0.1:47803
    radio: {args: "type=virtual,profile=n2xx", actuator: uhd}
  d:
    address: 127.0.0.1:47804
    radio: {args: "type=virtual,profile=rfnoc"}
