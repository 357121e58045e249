"""The default schedule on every forecast in a folder, or on the study's own. Train first."""

from pathlib import Path

import numpy as np

import fcuc
from experiments.common import execute, parser, table
from fcuc.pipeline.schedules import schedule
from fcuc.pipeline.session import Session

SHEDDING = "scheduling.shed_cost_per_mwh=10000"


def scheduled(session: Session, keys: list[str]) -> dict:
    """A day that has no secure schedule may shed load."""
    try:
        return execute(schedule, session, fcuc.configure(*keys)).summary
    except fcuc.InfeasibleError as error:
        print(error, flush=True)
        return execute(schedule, session, fcuc.configure(*keys, SHEDDING)).summary


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--forecasts", type=Path, help="a folder of CSV files")
    options = arguments.parse_intermixed_args()
    files = sorted(options.forecasts.glob("*.csv")) if options.forecasts else []
    days = {path.stem: [f"forecast={path}"] for path in files} or {"own": []}
    rows, solves_s = [], []
    with Session(fcuc.configure(*options.overrides)) as session:
        for name, forecast in days.items():
            keys = ["compare=false", f"out={options.out / 'days' / name}", *forecast]
            found = scheduled(session, [*keys, *options.overrides])
            solves_s += found["round_seconds"]
            rows.append(
                [
                    name,
                    f"{found['secure_periods']}/{found['periods']}",
                    f"{found['lowest_stable_nadir_hz']:.4f}",
                    f"{found['cost']:,.0f}",
                    f"{found['cost_bound']:,.0f}",
                    f"{1 - found['cost_bound'] / found['cost']:.2%}",
                    f"{found['shed_mwh']:.0f}",
                    f"{found['simulated_trips']:,}",
                    len(found["round_seconds"]),
                    f"{found['solve_seconds']:.1f}",
                ]
            )
            print(*rows[-1], flush=True)
    header = ["Day", "Secure", "Lowest nadir (Hz)", "Cost", "Bound", "Gap", "Shed (MWh)"]
    table(options.out / "days.md", [*header, "Trips", "Rounds", "Solving (s)"], rows)
    print(
        f"One round takes {np.median(solves_s):.1f} s at the median, {max(solves_s):.1f} s at most"
    )


if __name__ == "__main__":
    main()
