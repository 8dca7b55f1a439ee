"""Prints every table of docs/performance.md, and that of the load test."""

import os
import platform
import re
from pathlib import Path

from benchmarks import (
    accuracy,
    bermudan,
    book,
    calibration,
    cluster,
    desk,
    exposure,
    gpu,
    greeks,
    load,
    memory,
    scaling,
    speed,
    value_at_risk,
)

cpu = Path("/proc/cpuinfo")
model = re.search(r"model name\s*: (.*)", cpu.read_text()) if cpu.exists() else None
print(f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
for benchmark in (
    speed,
    scaling,
    accuracy,
    greeks,
    bermudan,
    desk,
    book,
    calibration,
    exposure,
    value_at_risk,
    memory,
    gpu,
    cluster,
    load,
):
    print(f"\n{benchmark.__name__}\n", flush=True)
    benchmark.main()
