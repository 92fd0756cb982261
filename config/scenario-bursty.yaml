# Against the model's assumptions: packets come in bursts, and their sizes have a heavy tail.
v: 1
network: {kind: hexagons, cells: 7}
traffic: {kind: hot-spots, load: 0.7, burst_packets: 4, size_tail: 2.5}
