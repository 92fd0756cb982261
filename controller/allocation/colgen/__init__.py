"""Exact shares of the band for a small network, by column generation.

A *master* shares the band among the few patterns at hand, its `columns`. Its prices tell `pricing`
which of all 2^n patterns to add, until none is worth more. `conservative`, `refined`, `linear` and
`concave` are the problems solved this way, and a `pool` carries their columns to the next solve.
"""
