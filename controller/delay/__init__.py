"""The delay of a given allocation, in several models behind the one interface of `model`.

- `worst_case`: every cell of a pattern always transmits, so the queues are independent.
- `lumped`: the paper's chain over the sets of busy cells. Its work doubles with each cell.
- `coupling`: each cell interferes by how often it is busy. It serves any size.

All of them price a queue by `cost`, which stays finite in overload. A cell *has traffic* if packets
arrive at it, and is *busy* while it holds one.
"""
