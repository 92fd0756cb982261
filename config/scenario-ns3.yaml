# Seven picos and their users on ns-3's LTE stack. See docs/ns3.md.
v: 1
engine: ns3
ns3: {scheduler: all-groups, fading: false}
duration_s: 60
network: {kind: city, cells: 7}
traffic: {kind: steady, packet_bits: 3e5}
controller:
  period_s: 2
  carrier: {standard: lte, bandwidth_hz: 10e6}
