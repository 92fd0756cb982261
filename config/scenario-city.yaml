# A thousand cells. For `bandplan-sim run`, the broker needs the settings in deploy/mosquitto/.
v: 1
duration_s: 500
network: {kind: city, cells: 1000, per_user: false}   # the paper's cells
traffic: {kind: hot-spots, load: 0.85, gain: 2}
controller:
  period_s: 5
  carrier: {bandwidth_hz: 20e6, blocks: 25}
