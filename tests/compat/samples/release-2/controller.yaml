mqtt: {host: broker.example, prefix: bandplan/north}
period_s: 2
scheme: refined
scheduler: worst-block
calibration: false
link_model: {base: nr, cqi_table: 64qam, min_cqi: 2, max_cqi: 14, overhead: 0.2, layers: 2, downlink_share: 0.743}
max_handover_offset_db: 9
min_control_sinr_db: -5
handover_hysteresis_db: 2
carrier: {standard: nr, bandwidth_hz: 40000000}
cells:
  macro-1: {pinned_handover_offset_db: 0}
  pico-1: {min_handover_offset_db: -1, max_handover_offset_db: 4}
control: {do_no_harm: false, handover_dwell_s: 45}
