carrier: 433.92 MHz
sample_rate: 200 kHz
nodes: {a: , b: {hears: [a]}, Küche: {hears: [a, b]}}
message_interval: 0.3 ms
simulation: {message_delay: 0.2 ms, message_jitter: 0.2 ms, message_loss: 5 %}
tolerance: 1 ppm
