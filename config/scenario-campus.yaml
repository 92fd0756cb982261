# Seven outdoor picos that are not what the controller takes them for, so it has to calibrate.
v: 1
network: {kind: campus, cells: 7, places: 42}
traffic: {kind: steady, full_reuse_load: 0.9}
truth:
  efficiency: [0.6, 1.4]   # each cell's hidden factor on its rates
  level_error_db: 1        # the same in every report
  level_noise_db: 1        # new in every report
controller:
  carrier: {standard: lte, bandwidth_hz: 10e6}
