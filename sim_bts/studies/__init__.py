"""Sweeps of many runs, and the pages that report them: `compare` and `paper`."""
