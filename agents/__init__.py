"""The agent that runs beside a base station.

A driver gives the agent a radio that can measure and be tuned. `reporter` turns measurements into
reports, and `follower` decides from the controller's plans what the radio should use, and when.
Neither does I/O: `agent` runs them against the radio and the broker, and `process` adds signals
and systemd.
"""
