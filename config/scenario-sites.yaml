# A network from your own files. Paths start at this file's directory.
v: 1
network:
  file: sites.csv
  users: users.csv
traffic:
  file: traffic.csv
  unit: GB          # in each interval
  interval_s: 3600
  # load: 0.85      # scales the trace so that its peak is this part of the network's capacity
controller:
  carrier: {standard: lte, bandwidth_hz: 20e6}
