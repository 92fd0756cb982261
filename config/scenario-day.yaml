# Twelve cells for a day: offices are busy in working hours, homes in the evening.
v: 1
network: {kind: city, cells: 12, per_user: false}   # the paper's cells
traffic: {kind: day, load: 0.85}
controller:
  carrier: {standard: lte, bandwidth_hz: 20e6}
