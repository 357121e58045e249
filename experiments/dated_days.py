"""Run `fcuc schedule` on days of a long forecast: its time, memory, gap and network's error."""

import json
import time

import pandas as pd

import fcuc
from experiments.common import parser, table, watched
from fcuc.methods.open_loop import schedule_ordinary
from fcuc.pipeline.session import study_of

BINDING_HZ = 0.05  # above the day's lowest nadir


def ordinary_seconds(*keys: str) -> float:
    """The CPU time of the ordinary UC, with its AC check."""
    config = fcuc.configure(*keys)
    study, began = study_of(config), time.process_time()
    schedule_ordinary(study.grid, study.forecast, config.scheduling)
    return time.process_time() - began


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--dates", nargs="+", required=True)
    options, rows = arguments.parse_intermixed_args(), []
    for date in options.dates:
        out = options.out / "dated_days" / date
        day = f"start={date}", "periods=24", f"out={out}"
        seconds, memory_mb = watched("schedule", *day, *options.overrides)
        found = json.loads((out / "summary.json").read_text())
        trips = pd.read_csv(out / "verification.csv")
        binding = trips[trips["nadir_hz"] < trips["nadir_hz"].min() + BINDING_HZ]
        error_hz = (binding["predicted_nadir_hz"] - binding["nadir_hz"]).abs()
        ordinary = found.get("ordinary")
        rows.append(
            [
                date,
                found["secure_periods"],
                f"{found['shed_mwh']:.0f}",
                f"{found['cost']:,.0f}",
                f"{found['cost'] / found['cost_bound'] - 1:.2%}",
                f"{ordinary['cost']:,.0f}" if ordinary else "",
                f"{ordinary_seconds(*day, *options.overrides):.0f}" if ordinary else "",
                f"{error_hz.mean():.4f} on {len(binding)}",
                f"{found['trips']:,}; {found['reference_trips']}",
                f"{seconds:.0f}",
                f"{max(memory_mb) / 1000:.1f}",
            ]
        )
        print(*rows[-1], found["cost_bound_assumption"], flush=True)
    header = ["Day", "Secure hours", "Shed (MWh)", "Cost", "Above the bound", "Ordinary UC"]
    header += ["Its CPU seconds"]
    header += ["Mean error on binding trips (Hz)", "Trips; in stock ANDES", "Seconds", "GB"]
    table(options.out / "dated_days.md", header, rows)


if __name__ == "__main__":
    main()
