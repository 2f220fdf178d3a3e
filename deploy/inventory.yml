# An inventory for run.yml. Each host has the name of its node, unless it sets `node`.
dpasync:
  hosts:
    a: {ansible_host: 10.0.0.11}
    b: {ansible_host: 10.0.0.12}
  vars:
    program: /opt/gr-dpasync/build/bin/dpasync
