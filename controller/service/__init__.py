"""The asyncio shell around the period's decision.

`daemon` owns the period loop. `broker_client` hands it cells' messages, which `gate` and `intake`
check and put in the inbox. Once a period the planner decides, on a thread, and `retained_plans`
works out what the broker lacks. `leadership` says which of several controllers may publish.
`process` adds signals and systemd, and `web` shows all of it to people and to Prometheus.
"""
