"""Run `fcuc backtest` with these keys, and give its time and the memory of all its processes."""

import numpy as np

from experiments.common import parser, table, watched

_PARTS = 5


def main() -> None:
    options = parser(__doc__).parse_args()
    seconds, samples = watched("backtest", *options.overrides)
    minutes = seconds / 60
    parts = np.array_split(samples, min(_PARTS, len(samples)))
    rows = [[k, f"{np.median(part):,.0f}", f"{part.max():,.0f}"] for k, part in enumerate(parts, 1)]
    header = [f"Part of {minutes:.1f} minutes", "Median (MB)", "Most (MB)"]
    table(options.out / "backtest_memory.md", header, rows)


if __name__ == "__main__":
    main()
