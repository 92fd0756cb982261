# An agent beside an OCUDU gNB, for a controller in a dry run. Its options: docs/stacks.md.
cell: market
mqtt: {host: 127.0.0.1, port: 1883, prefix: bandplan}
levels: snapshot.json

radio:
  driver: ocudu
  options:
    url: ws://127.0.0.1:8001
    # For utilisation, under TDD: 20 MHz at 30 kHz, and 7 slots of a period with PDSCH.
    prbs: 51
    downlink_slots: 7
