v: 1
seed: 3
duration_s: 1800
network: {kind: hexagons, cells: 5, macro: true}
traffic:
  kind: hot-spots
  load: 0.6
  spread: rate
  packet_bits: 500000
  burst_packets: 2
  size_tail: 2.5
  spots: 2
  gain: 3
  radius_m: 30
  cycle_s: 600
controller: {period_s: 2, scheme: conservative, carrier: {blocks: 25}}
