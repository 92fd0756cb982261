"""Schemes side by side on the same packets, with the real control code in simulated time."""
