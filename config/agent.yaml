# An agent for one cell, on the stand-in radio beside this file. Every key: docs/agent.md.
cell: market
mqtt: {host: 127.0.0.1, port: 1883, prefix: bandplan}
period_s: 5

radio:
  measure: [./agent-radio.py, measure]
  apply: [./agent-radio.py, apply]
  timeout_s: 3

# The radio knows its neighbours by PCI, the controller by id.
neighbours:
  102: library
