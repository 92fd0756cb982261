"""Measurements for the performance page. Run them with `python -m benchmarks`."""
