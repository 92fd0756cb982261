"""Drivers for open radio stacks. Each has its I/O in one module, and its counting in another."""
