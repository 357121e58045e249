"""Both simulators on one worker each, on the same samples, each sample's set-up included."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace

import fcuc
from experiments.common import parser, table
from fcuc.dynamics.recipe import COMPILED, STOCK, Recipe
from fcuc.dynamics.stock import StockSimulator, solved_system
from fcuc.labeling.space import draw_scenarios
from fcuc.labeling.workers import Workers

_BUILD = """
import sys, time, fcuc
from fcuc.dynamics.recipe import Recipe
config = fcuc.configure(*sys.argv[1:])
study = fcuc.load_study(config.study)
from fcuc.grid.readers.andes_system import new_system
new_system()
began = time.perf_counter()
Recipe(study, config.simulation, "compiled").build()
print(time.perf_counter() - began)
"""


def seconds_each(workers: Workers, recipe: Recipe, scenarios) -> float:
    workers.warm_up(recipe)
    began = time.perf_counter()
    list(workers.simulate(recipe, scenarios))
    return (time.perf_counter() - began) / len(scenarios)


def with_andes_defaults(job) -> float:
    """ANDES's own step, line search and 20 s. Its stability criterion would stop sound runs."""
    study, settings, scenarios = job
    began = time.perf_counter()
    for row in range(len(scenarios)):
        if prepared := StockSimulator(study, settings).prepare(scenarios[row]):
            trial = prepared[0]
            solved_system(
                trial.case, trial.config | {"TDS": {"criteria": 0, "no_tqdm": 1}}
            ).TDS.run()
    return (time.perf_counter() - began) / len(scenarios)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--samples", type=int, default=20)
    arguments.add_argument("--default-samples", type=int, default=4)
    options = arguments.parse_intermixed_args()
    config = fcuc.configure(*options.overrides)
    study = fcuc.load_study(config.study)
    stock, compiled = (Recipe(study, config.simulation, name) for name in (STOCK, COMPILED))
    scenarios = draw_scenarios(study, config.seed, "benchmark", 0, 10_000)
    shared = scenarios[: options.samples]

    with Workers(workers=1) as one:
        ours_s = seconds_each(one, compiled, shared)
        first_s, [early_mb] = seconds_each(one, compiled, scenarios[:1000]), one.resident_mb()
        rest_s, [late_mb] = seconds_each(one, compiled, scenarios[1000:]), one.resident_mb()
        stock_s = seconds_each(one, stock, shared)
        islands_s = seconds_each(one, replace(stock, side_by_side=True), shared)
        few = shared[: options.default_samples]
        few_s = seconds_each(one, compiled, few)
        [(_, defaults_s)] = one.map(with_andes_defaults, [(study, config.simulation, few)])
    with Workers(workers=2) as two:
        both_s = seconds_each(two, compiled, scenarios[1000:])
    with tempfile.TemporaryDirectory() as empty:
        command = [sys.executable, "-c", _BUILD, *options.overrides]
        environment = os.environ | {"FCUC_CACHE": empty}
        cold_s, warm_s = (float(subprocess.check_output(command, env=environment)) for _ in "12")

    rows = [
        ("Stock ANDES, its defaults", len(few), defaults_s, few_s),
        ("Stock ANDES, our settings", len(shared), stock_s, ours_s),
        ("Stock ANDES, our settings, as islands", len(shared), islands_s, ours_s),
    ]
    table(
        options.out / "simulator_speed.md",
        ["Against", "Samples", "Its seconds a label", "Compiled, ms a label", "Ratio"],
        [[name, n, f"{s:.2f}", f"{1000 * c:.1f}", f"{s / c:.0f}"] for name, n, s, c in rows],
    )
    table(
        options.out / "simulator_scaling.md",
        ["Compiled simulator", "Measured"],
        [
            [
                "One actor, first 1,000 labels",
                f"{1000 * first_s:.2f} ms a label, {early_mb:.0f} MB",
            ],
            ["One actor, next 9,000 labels", f"{1000 * rest_s:.2f} ms a label, {late_mb:.0f} MB"],
            [
                "Two actors, those 9,000",
                f"{1000 * both_s:.2f} ms a label: {rest_s / both_s:.2f} times",
            ],
            ["Compiling, once", f"{cold_s:.0f} s"],
            ["Starting from the cache", f"{warm_s:.1f} s"],
        ],
    )


if __name__ == "__main__":
    main()
