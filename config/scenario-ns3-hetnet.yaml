# A macro and four picos on ns-3, with real handovers. See docs/ns3.md.
v: 1
engine: ns3
duration_s: 120
network: {kind: hetnet, macros: 1}
traffic: {kind: steady, full_reuse_load: 1, packet_bits: 3e5}
truth: {handover_hysteresis_db: 1}
controller:
  period_s: 2
  max_handover_offset_db: 9
  handover_hysteresis_db: 1
  carrier: {standard: lte, bandwidth_hz: 10e6}
