# Seven picos on the paper's hexagon grid, under a hot spot that tours them.
# Every key has a default; docs/testbed.md lists them all.
v: 1
seed: 0
duration_s: 3600
network: {kind: hexagons, cells: 7}
traffic:
  kind: hot-spots
  load: 0.85      # at the peak; 1 is the most that any plan can carry
  cycle_s: 900
controller:       # any key of the controller's own config
  period_s: 5
