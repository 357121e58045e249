"""The ordinary UC, the baselines, the paper's method and ours, each against every infeed's loss.

The baselines and `paper` run open loop. Train first; the baselines are fitted to the same labels.
"""

import csv
import time
from collections import defaultdict

import numpy as np

import fcuc
from experiments.common import execute, parser, table
from fcuc.pipeline.schedules import schedule, verify
from fcuc.pipeline.session import Session

OPEN_LOOP = ["security=paper", "contingencies=infeeds"]
METHODS = {
    "Ordinary UC": ["security=none"],
    "Swing equation, ramped governor": [*OPEN_LOOP, "security.predictor=ramp"],
    "Aggregated SFR": [*OPEN_LOOP, "security.predictor=sfr"],
    "Decision tree": [*OPEN_LOOP, "security.predictor=tree"],
    "`paper`": ["security=paper"],
    "`verified`": [],
}
BINDING_HZ = 0.05  # an hour binds if its worst simulated nadir is below the limit plus this


def binding_range(out, limit_hz: float) -> str:
    """How far above the limit the binding hours' worst simulated nadirs lie."""
    simulated = defaultdict(list)
    for row in csv.DictReader((out / "verification.csv").open()):
        simulated[row["period"]].append(float(row["nadir_hz"] or "nan"))
    above_hz = np.array([np.min(nadirs) for nadirs in simulated.values()]) - limit_hz
    binding = above_hz[above_hz < BINDING_HZ]
    unstable = f", {count} unstable" if (count := np.isnan(above_hz).sum()) else ""
    if not len(binding):
        return f"none{unstable}"
    return f"{len(binding)}: {binding.min():+.3f} to {binding.max():+.3f} Hz{unstable}"


def main() -> None:
    options = parser(__doc__).parse_intermixed_args()
    rows, base = [], fcuc.configure(*options.overrides)
    with Session(base) as session:
        limit_hz = base.limits.nadir_on(session.study(base).grid.frequency_hz)
        for number, (name, keys) in enumerate(METHODS.items()):
            out, began = options.out / "methods" / str(number), time.perf_counter()
            config = fcuc.configure(*keys, "compare=false", f"out={out}", *options.overrides)
            made = checked = execute(schedule, session, config)
            if config.counted_losses != "infeeds":
                given = [f"schedule={out / 'schedule.csv'}", f"out={out / 'infeeds'}"]
                checked = execute(verify, session, fcuc.configure(*given, *options.overrides))
            found = made.summary
            own = "" if checked is made else f" ({found['secure_periods']} for the largest unit)"
            rows.append(
                [
                    name,
                    f"{found['cost']:,.0f}",
                    f"{checked.summary['secure_periods']}{own}",
                    f"{found['solve_seconds']:.1f}",
                    binding_range(checked.out, limit_hz),
                ]
            )
            print(*rows[-1], f"{time.perf_counter() - began:.0f} s in all", flush=True)
    header = ["Method", "Cost", "Secure hours", "Solving (s)", "Binding hours, against the limit"]
    table(options.out / "methods.md", header, rows)


if __name__ == "__main__":
    main()
