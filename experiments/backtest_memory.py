"""Run `fcuc backtest` with these keys, and give its time and the memory of all its processes."""

import contextlib
import sys
import time
from pathlib import Path

import numpy as np
import psutil

from experiments.common import parser, table

_PARTS = 5


def resident_mb(process: psutil.Process) -> float:
    total = 0.0
    with contextlib.suppress(psutil.NoSuchProcess):
        for own in (process, *process.children(recursive=True)):
            total += own.memory_info().rss / 1e6
    return total


def main() -> None:
    options = parser(__doc__).parse_args()
    command = [Path(sys.executable).with_name("fcuc"), "backtest", *options.overrides]
    began, running, samples = time.monotonic(), psutil.Popen(command), []
    while running.poll() is None:
        samples.append(resident_mb(running))
        with contextlib.suppress(psutil.TimeoutExpired):
            running.wait(5)
    minutes = (time.monotonic() - began) / 60
    parts = np.array_split(samples, min(_PARTS, len(samples)))
    rows = [[k, f"{np.median(part):,.0f}", f"{part.max():,.0f}"] for k, part in enumerate(parts, 1)]
    header = [f"Part of {minutes:.1f} minutes", "Median (MB)", "Most (MB)"]
    table(options.out / "backtest_memory.md", header, rows)


if __name__ == "__main__":
    main()
