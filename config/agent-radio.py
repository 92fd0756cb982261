#!/usr/bin/env python3
"""A stand-in for a base station, which shows what the agent's two programs must do.

    agent-radio.py measure    prints a measurement as JSON
    agent-radio.py apply      reads a tuning from standard input; exit status 0 confirms it

Yours can be in any language. Replace the made-up figures with reads from your radio's management
interface, and the file with a write to its scheduler.
"""

import json
import os
import random
import sys
import time
from pathlib import Path

SCHEDULER = Path(os.environ.get("STATE_DIRECTORY", "."), "agent-radio.state")
PACKETS_PER_S = 2000
PACKET_BYTES = 1200


def measure() -> None:
    uptime_s = time.monotonic()
    packets = int(PACKETS_PER_S * uptime_s)
    measurement = {
        "uptime_s": uptime_s,
        "arrived_packets": packets % 2**32,  # raw counters will do, wraps and all
        "arrived_bytes": packets * PACKET_BYTES % 2**32,
        "backlog_packets": 0,
        "samples": [
            {"rsrp_dbm": random.randint(-95, -75), "neighbours": {"102": random.randint(-110, -90)}}
            for _ in range(4)
        ],
        "mask": json.loads(SCHEDULER.read_text())["mask"] if SCHEDULER.exists() else None,
    }
    print(json.dumps(measurement))


def apply() -> None:
    tuning = json.load(sys.stdin)
    if abs(tuning["power_offset_db"]) > 6:
        sys.exit("the amplifier allows 6 dB either way")  # this text reaches the controller
    # Set each of tuning.get("offsets_by_name_db", {}) here too: by PCI, a cell individual offset.
    draft = SCHEDULER.with_suffix(".new")
    draft.write_text(json.dumps(tuning))
    draft.replace(SCHEDULER)


if __name__ == "__main__":
    if sys.argv[1:] not in (["measure"], ["apply"]):
        sys.exit(__doc__)
    measure() if sys.argv[1] == "measure" else apply()
