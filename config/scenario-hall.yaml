# Twelve cells in one hall, all within earshot, and a crowd with ten times the traffic.
v: 1
network: {kind: hall, cells: 12}
traffic: {kind: steady, full_reuse_load: 0.95}   # just under what full reuse can carry
controller:
  carrier: {standard: lte, bandwidth_hz: 20e6}
