"""The compiled simulator's CPU time for a label, here and in another checkout, on the same samples.

Make one with `git worktree add FOLDER c7dacdd`. The two take turns, and the best turn counts.
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path

from experiments.common import table

_TIMED = """
import time, fcuc
from fcuc.dynamics.recipe import Recipe
from fcuc.labeling.space import draw_scenarios
study = fcuc.load_study("ieee39")
simulator = Recipe(study, fcuc.configure().simulation, "compiled").build()
scenarios = draw_scenarios(study, 0, "benchmark", 0, 1000)
began = time.process_time()
simulator.label(scenarios)
print((time.process_time() - began) / len(scenarios), scenarios.lost_mw.sum())
"""


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("checkout", type=Path)
    arguments.add_argument("--turns", type=int, default=2)
    arguments.add_argument("--out", type=Path, default=Path("outputs", "experiments"))
    options = arguments.parse_args()
    checkouts = {"That checkout": options.checkout, "This one": Path(__file__).parents[1]}
    seconds, samples = {name: [] for name in checkouts}, set()
    for name in [*checkouts] * options.turns:
        source = {"PYTHONPATH": str(checkouts[name] / "src"), "OPENBLAS_NUM_THREADS": "1"}
        printed = subprocess.check_output([sys.executable, "-c", _TIMED], env=os.environ | source)
        each_s, lost_mw = map(float, printed.split())
        seconds[name].append(each_s)
        samples.add(round(lost_mw))
    if len(samples) > 1:
        raise SystemExit("The two checkouts draw different samples.")
    rows = [[name, f"{1000 * min(own):.2f}"] for name, own in seconds.items()]
    table(options.out / "release_speed.md", ["Code", "ms a label"], rows)


if __name__ == "__main__":
    main()
