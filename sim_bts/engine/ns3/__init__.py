"""ns-3's LTE stack as an engine: a judge that does not share the solver's assumptions.

A small C++ program in `source/` is built on first use, and runs as a child process. ns-3 does the
scheduling, CQI, HARQ and RLC; this side draws the packets and keeps the counts.
"""
