# An agent beside a SCOPE base station. Its options: docs/stacks.md.
cell: market
mqtt: {host: 127.0.0.1, port: 1883, prefix: bandplan}
levels: snapshot.json

radio:
  driver: scope
  options:
    directory: /root/radio_code/scope_config
    prbs: 50
