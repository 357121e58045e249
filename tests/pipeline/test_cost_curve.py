from types import SimpleNamespace

import pytest

import fcuc
from fcuc.pipeline import cost_curve
from fcuc.pipeline.overrides import expand
from fcuc.pipeline.ranking import Finished
from fcuc.pipeline.session import study_of
from tests.conftest import ISLAND

STUDY = f"study={ISLAND.with_name('island-battery.yaml')}"


def test_a_scaled_battery_makes_a_study_of_its_own():
    half, none = (study_of(fcuc.configure(STUDY, f"battery_scale={s}")) for s in (0.5, 0))
    (battery,) = half.grid.batteries
    assert (battery.power_mw, battery.energy_mwh, battery.initial_mwh) == (7.5, 15, 7.5)
    assert half.name == "island-battery-x0.5" and not none.grid.batteries
    with pytest.raises(fcuc.InputError, match="there are no batteries"):
        fcuc.load_study(ISLAND / "study.yaml", battery_scale=2)


def test_the_sweep_of_battery_size_plots_its_secure_trials(tmp_path, monkeypatch):
    drawn, draw = [], cost_curve.cost_curve
    monkeypatch.setattr(
        cost_curve, "cost_curve", lambda *given: drawn.append(given) or draw(*given)
    )
    summaries = [
        {"cost": cost, "ordinary": {"cost": 100}, "periods": 2, "secure_periods": secure}
        for cost, secure in ((130, 2), (120, 2), (101, 1), (105, 2))
    ]
    pairs = zip(expand(["experiment=battery_size"]), summaries, strict=True)
    trials = [Finished(trial, summary, 0, "") for trial, summary in pairs]
    cost_curve.plot_cost_of_security(trials, SimpleNamespace(log_file=drawn.append), tmp_path)
    assert drawn == [
        ("battery_scale", [(0, 30), (0.5, 20), (2, 5)]),
        tmp_path / "cost_of_security.png",
    ]
    assert drawn[1].stat().st_size > 1000
