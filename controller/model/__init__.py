"""What the network is: its band, its cells' traffic, and the rates that they reach.

Reports are read into `Measurements`. `build_network` adds a link model and the cells' controls, and
gives a `Network`, whose sparse links say who interferes with whom. Rates follow in three steps:
interference gives each group's efficiency, groups add up to flows, and flows to a cell's rate.
"""
