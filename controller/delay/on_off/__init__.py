"""The delay model of networks with per-user cells, at any size. docs/model.md has the mathematics.

A cell transmits only while it has a packet. Each group's strongest interferers are on or off, as
often as they are busy, and the rest are at their mean power. Loads are the least fixed point.
"""
