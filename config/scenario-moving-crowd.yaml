# A crowd tours a campus once an hour, and a tenth of the users stroll about.
v: 1
network: {kind: campus, cells: 12}
traffic: {kind: moving-crowd, gain: 10, cycle_s: 3600, spots: 1, full_reuse_load: 0.95}
walking: {part: 0.1, speed_m_s: 1.4}
truth: {handover_hysteresis_db: 1}
controller:
  carrier: {standard: lte, bandwidth_hz: 20e6}
  max_handover_offset_db: 6
  handover_hysteresis_db: 1   # what the radios have
