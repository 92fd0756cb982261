"""Messages and topics: no numerics, no I/O.

A cell sends a `report` each period, and gets its part of the `plan` as a cell plan, which it
answers with its state (both in `cell`). The commanding controller repeats a `heartbeat`, and serves
its `status` over HTTP. Each message is a frozen pydantic model, and `parse` is the one way in from
a peer's bytes.
"""
