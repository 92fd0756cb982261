"""Run benchmarks and print their tables as Markdown."""

import argparse
import importlib
import os
import platform
import re
import sys
from pathlib import Path

NAMES = (
    "exact",
    "per_user",
    "blocks",
    "scale",
    "simulator",
    "limit",
    "tracking",
    "day",
    "border",
    "soak",
    "thinning",
    "delay_model",
    "fit",
    "fit_coupling",
    "city_steps",
    "city_loop",
    "agents_loop",
    "files",
    "real_cells",
    "handovers",
    "offsets",
    "ns3",
    "ns3_control",
    "ns3_offsets",
)


def _hardware() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    name = model[1] if model else platform.machine()
    return f"{name}, {os.cpu_count()} cores, Python {platform.python_version()}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="any of " + ", ".join(NAMES))
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that they run")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"no benchmark {min(unknown)}; use any of {', '.join(NAMES)}")
    print(f"Hardware: {_hardware()}.\n")
    for name in arguments.names or NAMES:
        print(f"running {name}", file=sys.stderr)
        for table in importlib.import_module(f"benchmarks.{name}").run(arguments.quick):
            print(table.markdown(), flush=True)


if __name__ == "__main__":
    main()
