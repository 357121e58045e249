"""The paper's problem, with both networks and the AC network, under each encoding. Train first.

OMLT's big-M is the outside peer: `.venv/bin/pip install omlt==1.2.2`.
"""

import time
from dataclasses import replace

import fcuc
from experiments.common import parser, table
from experiments.omlt_encoding import omlt_big_m
from fcuc.pipeline.session import Session
from fcuc.scheduling.flow_error import linear_flow_error
from fcuc.scheduling.security import Security
from fcuc.scheduling.solve import solve_schedule


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--time-limit", type=float, default=60)
    options = arguments.parse_intermixed_args()
    config = fcuc.configure(*options.overrides)
    session = Session(config)
    study = session.study(config)
    pair = session.registry.load(study, config.model or "champion").pair
    limit_hz, rows = config.limits.nadir_on(study.grid.frequency_hz), []
    for name, encoding, counted, encoder in (
        ("Patterns", "patterns", "all", ()),
        ("Patterns", "patterns", "largest", ()),
        ("Big-M", "big_m", "largest", ()),
        ("OMLT's big-M", "big_m", "largest", (omlt_big_m,)),
    ):
        settings = replace(config.scheduling, encoding=encoding, time_limit_s=options.time_limit)
        security = Security(pair.nadir, limit_hz, 0.0, counted, pair.stability)
        began = time.perf_counter()
        try:
            solution = solve_schedule(study.grid, study.forecast, settings, security, *encoder)
            result = [f"{solution.cost:,.0f}", f"{solution.mip_gap:.3%}"]
        except fcuc.InfeasibleError:
            result = ["none found", "-"]
        rows.append([name, counted, *result, f"{time.perf_counter() - began:.1f}"])
        print(*rows[-1], flush=True)
        if len(rows) == 1 and result[1] != "-":
            print(linear_flow_error(study.grid, study.forecast, solution.schedule), flush=True)
    table(options.out / "encodings.md", ["Encoding", "Losses", "Cost", "Gap", "Seconds"], rows)


if __name__ == "__main__":
    main()
