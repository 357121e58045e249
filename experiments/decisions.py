"""The network against the `sfr` formula, and open loop against verified, day by day. Train first.

`sfr` is fitted to the network's own labels. The compiled simulator stands in for the reference.
"""

import functools
from dataclasses import replace
from pathlib import Path

import numpy as np

import fcuc
from experiments.common import parser, stored_labels, table
from fcuc.labeling.dataset import Dataset
from fcuc.learning.baselines.sfr import fit_aggregated_sfr
from fcuc.learning.metrics import nadir_metrics
from fcuc.methods.verified import Simulators
from fcuc.pipeline.config import SecuritySettings
from fcuc.pipeline.planning import Method
from fcuc.pipeline.session import Session
from fcuc.pipeline.simulators import simulators
from fcuc.security.prediction import Predictors
from fcuc.security.verification import verify_schedule


def scheduled(recipe, job):
    """The solution with its verification, or None."""
    study, method = job
    grid, forecast, label = study.grid, study.forecast, recipe.build().label
    try:
        found = method.solve(grid, forecast, Simulators(label, label))
    except fcuc.InfeasibleError:
        return None
    limits, losses = method.config.limits.on_grid(grid), method.config.counted_losses
    verification = verify_schedule(grid, forecast, found.schedule, limits, losses, label)
    return replace(found, verification=verification)


def methods_of(session, config, model, coverages) -> dict[str, Method]:
    methods = {"verified": Method.of(session, config, model)}
    grid, limit_hz = session.study(config).grid, methods["verified"].aimed.nadir_hz
    formula = fit_aggregated_sfr(grid, stored_labels(session, config, "train"), limit_hz)
    methods["sfr"] = replace(methods["verified"], predictors=Predictors(formula))
    for coverage in coverages:
        security = SecuritySettings("paper", coverage=coverage)
        open_loop = replace(config, security=security, contingencies=config.counted_losses)
        methods[f"open loop {coverage:g}"] = Method.of(session, open_loop, model)
    return methods


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--forecasts", type=Path, help="a folder of CSV files")
    arguments.add_argument("--coverages", type=float, nargs="+", default=[0.99])
    arguments.add_argument("--only", nargs="+", help="such as verified or sfr")
    options = arguments.parse_intermixed_args()
    config, rows = fcuc.configure(*options.overrides), []
    files = sorted(options.forecasts.glob("*.csv")) if options.forecasts else [None]
    with Session(config) as session:
        model = session.registry.load(session.study(config))
        methods = methods_of(session, config, model, options.coverages)
        methods = {name: methods[name] for name in options.only or methods}
        studies = [session.study(replace(config, forecast=file and str(file))) for file in files]
        jobs = [(study, method) for study in studies for method in methods.values()]
        names = [(file.stem if file else "own", name) for file in files for name in methods]
        run, solutions = functools.partial(scheduled, simulators(session, config).chosen), {}
        for position, found in session.workers.map(run, jobs):
            if isinstance(found, Exception):
                raise found
            solutions[names[position]] = found
            print(*names[position], found and round(found.cost), flush=True)
    for (day, name), found in sorted(solutions.items()):
        figures = found and (found.cost, found.cost_bound.cost, found.simulated_trips)
        secure = found.verification.secure_periods if found else 0
        rows.append([day, name, secure, *(f"{f:,.0f}" for f in figures or [np.nan] * 3)])
    header = ["Day", "Method", "Secure periods", "Cost", "Bound", "Trips"]
    table(options.out / "decisions.md", header, rows)

    rows, nadir = [], model.pair.nadir
    for name, method in methods.items():
        own = [found for (_, of), found in solutions.items() if of == name and found]
        checked = [found.verification for found in own]
        labels = Dataset.concatenate(
            [Dataset.from_labels(v.scenarios, v.outcomes) for v in checked]
        )
        errors = nadir_metrics(nadir, labels, nadir.nominal_hz).roi
        sums = np.sum([(f.verification.secure_periods, f.cost, f.simulated_trips) for f in own], 0)
        rows.append([name, f"{method.aimed.nadir_hz:.3f}", *(f"{f:,.0f}" for f in sums)])
        rows[-1] += [f"{errors.mea_e:.4f}", f"{errors.max_e:.3f}"]
    header = ["Method", "Aim (Hz)", "Secure periods", "Cost", "Trips", "Network's MEA-E", "MAX-E"]
    table(options.out / "decisions_in_all.md", header, rows)


if __name__ == "__main__":
    main()
