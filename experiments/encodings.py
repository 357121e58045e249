"""The paper's problem, with both networks and the AC network, under each encoding. Train first.

OMLT's big-M is the outside peer: `.venv/bin/pip install omlt==1.2.2`.
"""

import time
from dataclasses import replace

import fcuc
from experiments.common import parser, table
from experiments.omlt_encoding import omlt_big_m
from fcuc.methods.open_loop import schedule_open_loop
from fcuc.pipeline.predictors import predictors_of
from fcuc.pipeline.session import Session
from fcuc.uc.formulation.relu import big_m


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--time-limit", type=float, default=60)
    options = arguments.parse_intermixed_args()
    config = fcuc.configure("security=paper", *options.overrides)
    session = Session(config)
    study = session.study(config)
    model = session.registry.load(study, config.model or "champion")
    predictors = predictors_of(session, config, model)
    grid, forecast = study.grid, study.forecast
    criteria, rows = config.limits.on_grid(grid), []
    for name, encoding, counted, encoder in (
        ("Patterns", "patterns", "all", big_m),
        ("Patterns", "patterns", "largest", big_m),
        ("Big-M", "big_m", "largest", big_m),
        ("OMLT's big-M", "big_m", "largest", omlt_big_m),
    ):
        settings = replace(config.scheduling, encoding=encoding, time_limit_s=options.time_limit)
        began = time.perf_counter()
        try:
            solution = schedule_open_loop(
                grid, forecast, settings, criteria, counted, predictors, encoder
            )
            result = [f"{solution.cost:,.0f}", f"{solution.mip_gap:.3%}"]
        except fcuc.InfeasibleError:
            result = ["none found", "-"]
        rows.append([name, counted, *result, f"{time.perf_counter() - began:.1f}"])
        print(*rows[-1], flush=True)
    table(options.out / "encodings.md", ["Encoding", "Losses", "Cost", "Gap", "Seconds"], rows)


if __name__ == "__main__":
    main()
