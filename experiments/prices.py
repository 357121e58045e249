"""Compare each price with the cost of dispatching again after a small change; load goes both ways.

The commitment is fixed, and the compiled simulator stands in for the reference. Train first.
"""

from dataclasses import replace

import numpy as np

import fcuc
from experiments.common import parser, table
from fcuc.grid.contingency import ContingencySet
from fcuc.methods.prices import prices_of
from fcuc.methods.verified import Simulators, schedule_verified
from fcuc.pipeline.predictors import predictors_of
from fcuc.pipeline.pricing import probes_of
from fcuc.pipeline.session import Session
from fcuc.pipeline.simulators import simulators
from fcuc.uc.problem import Problem

LOAD_MW, INERTIA_SHARE, RESPONSE_MW = 10.0, 0.02, 7.5


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--hours", type=int, nargs="+", default=[4, 9, 14, 19, 24])
    options = arguments.parse_intermixed_args()
    config, rows = fcuc.configure(*options.overrides), []
    losses = config.counted_losses
    rule = ContingencySet.named(losses)
    with Session(config) as session:
        study, bench = session.study(config), simulators(session, config)
        grid, probes = study.grid, probes_of(bench, INERTIA_SHARE, RESPONSE_MW)
        predictors = predictors_of(session, config, session.registry.load(study, "champion"))
        settings, limits = config.scheduling, config.limits.on_grid(grid)

        def solved(forecast, labeler=probes.as_is):
            both = Simulators(labeler, labeler)
            return schedule_verified(grid, forecast, settings, limits, losses, predictors, both)

        for hour in options.hours:  # each on its own, so that the others' tolerances add no noise
            alone = study.forecast.part(slice(hour - 1, hour))
            alone = replace(alone, commitment=solved(alone).schedule.on)
            base = solved(alone)
            prices = prices_of(Problem(grid, alone, settings), base, rule, limits, probes)
            more, less = (
                solved(replace(alone, load_mw=alone.load_mw + mw)) for mw in (LOAD_MW, -LOAD_MW)
            )
            added_gws = INERTIA_SHARE * base.schedule.on[0] @ grid.inertia_mws / 1000
            figures = (
                prices.energy_per_mwh[0],
                (base.cost - less.cost) / LOAD_MW,
                (more.cost - base.cost) / LOAD_MW,
                1000 * prices.inertia_per_mws_h[0],
                (base.cost - solved(alone, probes.more_inertia).cost) / added_gws,
                prices.fast_response_per_mw_h[0],
                (base.cost - solved(alone, probes.more_response).cost) / RESPONSE_MW,
            )
            rows.append([hour, *np.round(figures, 2)])
            print(*rows[-1], flush=True)
    header = ["Hour", "Energy", "Less load", "More load", "Inertia (GW s)", "Again"]
    table(options.out / "prices.md", [*header, "Fast response", "Again"], rows)


if __name__ == "__main__":
    main()
