# For five minutes a crowd brings one cell five times its traffic, more than can be carried.
v: 1
duration_s: 1800
network: {kind: hexagons, cells: 7, macro: true}
traffic: {kind: flash-crowd, load: 1.05, gain: 5, start_s: 600, length_s: 300}
