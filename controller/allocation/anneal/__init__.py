"""Masks at any size, by seeded simulated annealing.

`sweep` is the compiled kernel, with `reach` and `moves`. An `Annealer` runs it against a deadline.
`worst_case` and `coupled` are the schedules for two delay models, and `restarts` decides whether
they start from nothing or improve on the masks at hand.
"""
