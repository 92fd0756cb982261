mqtt:
  host: broker.example
  port: 8883
  prefix: bandplan/north
  username: controller@a
  password_file: mqtt-password
  keepalive_s: 20
  tls: {ca_file: ca.crt, cert_file: controller.crt, key_file: controller.key}
http: {host: 127.0.0.1, port: 9489}
log: {level: warning, format: json}
period_s: 2
dry_run: true
scheme: conservative
objective: delay
link_model: rayleigh
cross_check: false
contiguous: true
power_control: true
max_power_offset_db: 3
carrier: {standard: nr, bandwidth_hz: 20e6, subcarrier_hz: 15e3, rbg_config: 2, start_prb: 9}
allowed_cells: [010, b]
cells:
  010: {pinned_mask: "00001111"}
  b: {weight: 2, forbidden_blocks: [0, 6-7], min_share: 0.25}
control:
  smoothing: false
  drain_s: 20
  min_gain: 0.05
  switch_delay_s: 0.5
  silent_after_s: 30
  forget_after_s: 600
limits:
  max_cells: 100
  max_message_bytes: 65536
  max_total_bytes: 1e7
  max_messages_per_s: 5
  max_solve_s: 60
recording: {directory: recording, max_bytes: 1e8}
