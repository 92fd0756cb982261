# A network from your own files. Paths start at this file's directory.
v: 1
network:
  file: sites.csv
  users: users.csv  # or, for measured levels, `measurements: drive.csv`
traffic:
  file: traffic.csv
  unit: GB          # in each interval; without these two, the file's own are taken
  interval_s: 3600
  # start: busiest  # or a time in the trace
  # load: 0.85      # scales the trace so that its peak is this part of the network's capacity
controller:
  carrier: {standard: lte, bandwidth_hz: 20e6}
