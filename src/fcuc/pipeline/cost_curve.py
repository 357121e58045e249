"""Plot the cost of security against the one number that a sweep varies."""

from collections.abc import Sequence
from pathlib import Path

from fcuc.pipeline.ranking import Finished
from fcuc.reporting.figures.canvas import save_figure
from fcuc.reporting.figures.sweeps import cost_curve
from fcuc.tracking.run import Run


def plot_cost_of_security(trials: Sequence[Finished], parent: Run, out: Path) -> None:
    if len(keys := {key for trial in trials for key in trial.setting}) != 1:
        return
    key, points = keys.pop(), []
    for trial in trials:
        cost, ordinary = trial.value("cost"), trial.value("ordinary.cost")
        if cost is not None and ordinary is not None and trial.is_sound:
            try:
                points.append((float(trial.setting[key]), cost - ordinary))
            except ValueError:
                return
    if len(points) > 1:
        save_figure(out / "cost_of_security.png", cost_curve(key, points))
        parent.log_file(out / "cost_of_security.png")
