# Three macros with four picos each, and a tenth more traffic than full reuse can carry.
v: 1
network: {kind: hetnet, macros: 3, cells: 12}
traffic: {kind: steady, full_reuse_load: 1.1}
controller:
  carrier: {standard: lte, bandwidth_hz: 20e6}
