# A first day on a real network: an NR carrier, radios that take one range, and nobody commanded yet.

dry_run: true
contiguous: true
link_model: {layers: 2, downlink_share: 0.743}  # NR's own curve, under TDD with DDDSU

carrier:
  standard: nr
  bandwidth_hz: 40e6
  subcarrier_hz: 30e3  # 106 PRBs in 14 blocks

allowed_cells: [macro-1, pico-1, pico-2, pico-3]

cells:
  macro-1:
    min_share: 0.3
  pico-1:
    weight: 2
  pico-2:
    forbidden_blocks: [0-2]
  pico-3:
    pinned_mask: "00000000001111"

recording:
  directory: /var/lib/bandplan/recording
