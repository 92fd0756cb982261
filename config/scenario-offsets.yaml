# Three macros with four picos each. Handover offsets let the picos take users from the macros.
v: 1
network: {kind: hetnet, macros: 3, cells: 12}
traffic: {kind: steady, full_reuse_load: 0.95}
truth: {handover_hysteresis_db: 1}
controller:
  carrier: {standard: lte, bandwidth_hz: 20e6}
  max_handover_offset_db: 9
  handover_hysteresis_db: 1   # what the radios have
