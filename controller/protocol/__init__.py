"""Messages and topics: no numerics, no I/O."""
