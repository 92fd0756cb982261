"""The ways to solve a problem, each behind the interface of `method`. `select` chooses among them.

The two `baselines` stand apart: they take a whole network at once, and keep nothing.
"""
