"""What a person or Prometheus sees of the daemon: status, metrics and the live page.

The daemon tells `monitor` what happens. On each request that makes one status message, with
`summary` for the figures and `health` for the alarms. The page, the gauges and `bandplan status`
are all drawn from that message, so they agree.
"""
