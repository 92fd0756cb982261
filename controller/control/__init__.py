"""One period's decision: no I/O, no clock."""
