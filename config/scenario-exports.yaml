# A site list, a drive test and counters as one network. The rows are invented.
network:
  file: exports/sites.csv
  measurements: exports/drive.csv
traffic:
  file: exports/counters.csv  # its PRB utilisation calibrates the cells
controller:
  carrier: {standard: lte, bandwidth_hz: 20e6}
