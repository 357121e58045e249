"""What a sweep leaves behind, with trials whose costs come from a formula."""

import json
import shutil
import statistics

import pandas as pd
import pytest

import fcuc
from fcuc.pipeline import trials
from fcuc.pipeline.old_results import set_aside
from fcuc.pipeline.overrides import Trial, plan_sweep
from fcuc.pipeline.ranking import Finished, Score, rank
from fcuc.pipeline.ranking_report import headline
from fcuc.pipeline.result import finish
from fcuc.pipeline.score_curves import score_curves
from fcuc.pipeline.session import output_folder
from fcuc.pipeline.sweep_folders import SweepFolders, common_folder
from fcuc.pipeline.trial_table import write_trials
from fcuc.reporting.sweep_curves import write_curves
from fcuc.tracking.tracker import Tracker
from tests.conftest import ISLAND


def finished(cost, feasible=True, **varied):
    summary = {"cost": cost, "periods": 2, "secure_periods": 2, "feasible": feasible}
    return Finished(Trial({k: str(v) for k, v in varied.items()}, fcuc.Config()), summary, 0, "id")


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    """The cheaper limit gives a schedule that cannot be run."""

    def trial(session, config, place):
        limit_hz = config.limits.nadir_hz
        summary = {"cost": 100 * limit_hz, "periods": 2, "secure_periods": 2}
        summary |= {"feasible": limit_hz > 48, "violations": 3 * (limit_hz == 48)}
        return finish(output_folder(config, "verify"), summary, "", 4 * (limit_hz == 48))

    folder = tmp_path_factory.mktemp("swept")
    keys = f"study={ISLAND / 'study.yaml'}", f"workspace={folder}", "limits.nadir_hz=48,49"
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(trials.COMMANDS, "verify", trial)
        return fcuc.sweep("verify", *keys, f"out={folder}/o/at ${{limits.nadir_hz}}")


def test_a_schedule_that_cannot_be_run_does_not_win_and_the_sweep_says_why(swept):
    assert swept.summary["winner"]["overrides"] == {"limits.nadir_hz": "49"}
    assert "Cannot be run: nadir_hz=48: 3 violations" in swept.text


def test_one_infeasible_seed_rules_its_setting_out_and_there_may_be_no_winner():
    cheap = [finished(1, kind="a", seed=0), finished(1, False, kind="a", seed=1)]
    ranking = rank([finished(None, kind="c"), *cheap, finished(9, kind="b")], Score("cost"))
    assert [standing.name for standing in ranking.standings] == ["b", "a", "c"]
    alone = rank(cheap, Score("cost"))
    assert alone.winner_as_plain() is None and headline(alone, str).startswith("No setting wins")


def test_the_sweeps_page_gives_a_search_that_finds_its_trials(swept):
    tracker = Tracker(swept.out.parent)
    described = tracker.record(swept.summary["mlflow_run_id"]).tags["mlflow.note.content"]
    found = tracker.store.client.search_runs([tracker.store.experiment_id], described.split("`")[1])
    assert sorted(run.info.run_name for run in found) == ["nadir_hz=48", "nadir_hz=49"]


def test_a_sweep_writes_its_trials_and_curves_and_a_later_command_moves_them(swept, tmp_path):
    assert sorted(swept.tables) == ["curves", "ranking", "trials"]
    table = pd.read_csv(swept.out / "trials.csv", index_col="limits.nadir_hz")
    assert table["cost"].to_dict() == {48: 4800, 49: 4900}
    assert swept.tables["curves"]["not_secure"].tolist() == [1, 0]
    set_aside(copy := shutil.copytree(swept.out, tmp_path / "o"), ())
    assert (swept.out / "curves.pdf").exists() and not list(copy.glob("*.*"))


def test_a_trial_writes_to_its_own_out(swept):
    assert swept.out.name == "o"
    assert json.loads((swept.out / "at 49" / "summary.json").read_text())["cost"] == 4900


def test_trials_that_share_an_out_get_numbered_folders_in_it(tmp_path):
    plan = plan_sweep([f"out={tmp_path}/s${{seed}}", "seed=4,5", "periods=1,2"])
    assert common_folder(plan) == str(tmp_path)
    folders = SweepFolders.of_plan(plan, tmp_path)
    found = [folders.of(trial, number) for number, trial in enumerate(plan)]
    assert found == [tmp_path / name for name in ("s4/0", "s4/1", "s5/2", "s5/3")]


def test_a_finished_sweep_is_reopened_as_it_was(swept):
    again = fcuc.load_sweep(swept.out)
    assert again == swept and again.exit_status == 4
    assert again.tables["ranking"]["cost.mean"].tolist() == [4900, 4800]
    with pytest.raises(fcuc.InputError, match="not a sweep's summary"):
        fcuc.load_sweep(swept.out / "at 49")
    with pytest.raises(fcuc.InputError, match="a sweep writes it as it ends"):
        fcuc.load_sweep(swept.out / "nowhere")


def test_a_sweep_of_an_earlier_release_is_reopened(tmp_path):
    finish(tmp_path, {"trials": [{"overrides": {"seed": "0"}, "secure": False}]}, "")
    again = fcuc.load_sweep(tmp_path)
    assert again.exit_status == 4 and again.tables["trials"]["overrides.seed"].tolist() == ["0"]


def test_the_table_has_a_row_for_each_trial_and_a_column_for_each_setting_and_metric(tmp_path):
    failed = Finished(
        Trial({"periods": "9", "shift": "2"}, fcuc.Config()), {}, 2, "id", error="=no"
    )
    write_trials(tmp_path / "trials.csv", [finished(5.5, periods=1, shift=-1), failed])
    table = pd.read_csv(tmp_path / "trials.csv")
    assert list(table)[:5] == ["trial", "periods", "shift", "cost", "summary.periods"]
    assert (table["periods"].tolist(), table["shift"].tolist()) == ([1, 9], [-1, 2])
    assert table["cost"][0] == 5.5 and table["cost"].isna()[1] and table["error"][1] == "'=no"


def test_a_curve_has_the_spread_over_the_seeds(tmp_path):
    costs = {("a", 10): [1, 2, 6], ("a", 400): [3, 4], ("b", 10): [7], ("b", 400): [8]}
    swept = [
        finished(cost, cost != 4, rule=rule, budget=budget, seed=seed)
        for (rule, budget), own in costs.items()
        for seed, cost in enumerate(own)
    ]
    write_curves(tmp_path / "c.csv", tmp_path / "c.pdf", score_curves(swept, Score("cost")))
    table = pd.read_csv(tmp_path / "c.csv", index_col=["curve", "x"])
    assert list(table.index) == list(costs) and set(table["against"]) == {"budget"}
    assert table.loc[("a", 10), ["seeds", "mean", "std", "min", "max"]].tolist() == pytest.approx(
        [3, 3, statistics.stdev([1, 2, 6]), 1, 6]
    )
    assert table["not_secure"].tolist() == [0, 1, 0, 0]
    assert (tmp_path / "c.pdf").read_bytes().startswith(b"%PDF")
