"""A researcher's and a planner's day on the example grid, in one workspace and in this order."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

import fcuc
from fcuc.grid.schedule import Schedule
from fcuc.pipeline import labels, planning, promotion, schedules, sweeps, training
from fcuc.pipeline.backtest.command import backtest
from fcuc.pipeline.backtest.progress import FinishedDays
from fcuc.pipeline.overrides import expand
from fcuc.pipeline.session import Place, Session
from fcuc.pipeline.simulators import Simulators, simulators
from fcuc.tracking.versions import Versions
from fcuc.uc.settings import ScheduleSettings
from fcuc.uc.validator import find_violations, operating_cost
from tests.conftest import ISLAND, ROOT
from tests.labeling.fakes import count_tagged
from tests.pipeline.conftest import MINIATURE

pytestmark = pytest.mark.usefixtures("blank_images")

# Versions 1 and 2 are barely trained. A limit above nominal fails.
SWEEP = ["network.epochs=1,20", "seed=0,1", "limits.nadir_hz=49,50.5"]


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    keys = [key for key in MINIATURE if not key.startswith("network.epochs")]
    return [*keys, f"workspace={tmp_path_factory.mktemp('workspace')}", "compare=false"]


@pytest.fixture(scope="module")
def session(keys):
    with Session(fcuc.configure(*keys)) as session:
        yield session


@pytest.fixture(scope="module")
def do(session, keys):
    """One session serves every command, to start Ray once."""
    return lambda command, *more: command(session, fcuc.configure(*keys, *more), Place())


@pytest.fixture(scope="module")
def swept(session, keys):
    return sweeps.sweep(session, "train", expand([*keys, *SWEEP]))


@pytest.fixture(scope="module")
def promoted(do, swept):
    [best, *_] = csv.DictReader((swept.out / "ranking.csv").open())
    assert best["setting"] == "network.epochs=20 limits.nadir_hz=49"
    assert swept.summary["winner"]["version"] == int(best["version"])
    return int(best["version"])


@pytest.fixture(scope="module")
def scheduled(do, promoted):
    return do(schedules.schedule, "compare=true")


def rows(path):
    return list(csv.DictReader(path.open()))


def trials_of(session, swept):
    return session.tracker.runs({"mlflow.parentRunId": swept.summary["mlflow_run_id"]})


def test_a_sweep_is_one_parent_whose_failed_trials_are_marked(session, swept):
    children = trials_of(session, swept)
    status = {child.name: child.status for child in children}
    assert len(children) == len(status) == 8
    assert status["epochs=20 seed=1 nadir_hz=49"] == "FINISHED"
    assert status["epochs=20 seed=1 nadir_hz=50.5"] == "FAILED"
    finished = [child for child in children if child.status == "FINISHED"]
    assert len({child.tags["dataset.test"] for child in finished}) == 1
    assert len({child.tags["dataset.train"] for child in finished}) == 2  # one for each seed
    assert {"roi.mea_e", "full.r2", "audit.max_nadir_difference_hz"} <= finished[0].metrics.keys()
    assert "±" in swept.text and "Failed: " in swept.text


def test_the_winner_of_a_first_sweep_is_the_champion(session, swept, promoted):
    aliases = session.tracker.store.client.get_registered_model("island-nadir").aliases
    assert {name: int(number) for name, number in aliases.items()} == dict.fromkeys(
        ("champion", "challenger"), promoted
    )
    assert "epochs=20 nadir_hz=49 wins" in swept.text and "MED-E" in swept.text
    assert not list((session.workspace / "checkpoints").iterdir())


def test_a_repeated_sweep_does_nothing_again(keys, swept):
    with Session(fcuc.configure(*keys)) as fresh:
        again = sweeps.sweep(fresh, "train", expand([*keys, *SWEEP]))
        assert fresh.workers.startup_seconds == 0
        assert [pair.number for pair in Versions(fresh.tracker, "island").pairs()] == [1, 2, 3, 4]
        assert len(trials_of(fresh, again)) == 8
    assert again.summary == swept.summary


def test_training_on_an_actor_gives_what_training_here_gives(session, keys, swept):
    config = fcuc.configure(*keys, "network.epochs=20", "seed=1", "limits.nadir_hz=49")
    here = training._training(session, config)().nadir.network
    there = session.registry.load(session.study(config), 4).pair.nadir.network
    assert all((a == b).all() for a, b in zip(here.weights, there.weights, strict=True))


def test_sampling_stops_at_a_target_on_validation_labels(session, keys, swept):
    config = fcuc.configure(*keys, "network.epochs=20", "sampling.target_r2=0.3")
    found = labels.training_labels(session, config)
    *earlier, last = found.validation_r2.values()
    assert len(found.collection.dataset) < config.sampling.budget
    assert last >= 0.3 > max(earlier, default=0)


def test_the_schedule_uses_the_promoted_version(session, keys, scheduled, promoted):
    assert promoted > 1
    assert scheduled.summary["models"] == {"island-nadir": promoted, "island-stability": promoted}
    record = session.tracker.record(scheduled.summary["mlflow_run_id"])
    assert record.params["models.island-nadir"] == str(promoted)
    assert record.metrics["cost"] == scheduled.summary["cost"]
    page = session.tracker.store.client.get_model_version("island-nadir", str(promoted))
    assert f"/runs/{record.id})" in page.description and page.tags["schedules"] == "1 of 1 secure"
    assert fcuc.configure(f"config={record.id}", f"workspace={session.workspace}") == (
        fcuc.configure(*keys, "compare=true")
    )


def test_a_verified_schedule_is_secure_where_the_ordinary_one_is_not(session, keys, scheduled):
    summary, checked = scheduled.summary, rows(scheduled.out / "verification.csv")
    assert (scheduled.exit_status, summary["secure_periods"], summary["periods"]) == (0, 2, 2)
    assert summary["ordinary"]["secure_periods"] < 2
    assert summary["ordinary"]["cost"] < summary["cost"]
    assert summary["dispatch_mismatch"] < 0.01
    online = {
        (r["period"], r["unit"]) for r in rows(scheduled.out / "schedule.csv") if r["on"] == "1"
    }
    tripped = {(row["period"], row["tripped_unit"]) for row in checked}
    assert tripped == online and ("1", "Ridge") in tripped
    assert min(float(row["voltage_pu"]) for row in checked) >= 0.9
    assert "assumes" in summary["cost_bound_assumption"]
    assert 0.99 * summary["ordinary"]["cost"] <= summary["cost_bound"] <= summary["cost"]
    assert summary["simulated_trips"] >= len(checked)
    assert min(float(row["nadir_hz"]) for row in checked) >= 49
    assert {path.stem for path in (scheduled.out / "cases").iterdir()} == set(
        map("_".join, tripped)
    )
    assert json.loads((scheduled.out / "summary.json").read_text())["cost"] == summary["cost"]
    recipe = simulators(session, fcuc.configure(*keys)).chosen
    assert count_tagged(session.store, recipe.fingerprint, "repair") >= len(checked)


def test_verify_repeats_the_verdict_and_fails_a_tighter_limit(do, scheduled):
    given = f"schedule={scheduled.out / 'schedule.csv'}"
    same, tight = do(schedules.verify, given), do(schedules.verify, given, "limits.nadir_hz=49.9")
    nadirs = [
        [r["nadir_hz"] for r in rows(done.out / "verification.csv")] for done in (same, scheduled)
    ]
    assert nadirs[0] == nadirs[1]
    assert (same.exit_status, tight.exit_status, tight.summary["secure_periods"]) == (0, 4, 0)
    assert (tight.out / "report.html").exists()
    assert (f"schedule={same.summary['schedule']}", same.summary["contingencies"]) == (
        given,
        "infeeds",
    )


def test_under_closest_stock_andes_repeats_a_few_and_only_they_are_exported(do, scheduled):
    given = f"schedule={scheduled.out / 'schedule.csv'}"
    done = do(schedules.verify, given, "simulator.reference=closest")
    checked = rows(done.out / "verification.csv")
    repeated = {f"{r['period']}_{r['tripped_unit']}" for r in checked if r["simulator"] == "andes"}
    assert done.summary["secure"] and 4 <= len(repeated) < len(checked)
    assert done.summary["reference_trips"] == len(repeated)
    assert {path.stem for path in (done.out / "cases").iterdir()} == repeated
    assert scheduled.summary["reference_trips"] == len(checked)


@pytest.mark.parametrize("mode", ["verified", "none"])
def test_a_stop_during_verification_leaves_the_schedule_and_no_verdict(
    do, scheduled, mode, tmp_path, monkeypatch
):
    def stop(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Simulators, "reference", stop)
        do(schedules.schedule, f"security={mode}", f"out={tmp_path}")
    assert {path.name for path in tmp_path.iterdir()} == {"schedule.csv", "UNVERIFIED.txt"}
    if mode == "verified":
        done = do(schedules.verify, f"schedule={tmp_path / 'schedule.csv'}", f"out={tmp_path}")
        assert done.summary["secure"] and not (tmp_path / "UNVERIFIED.txt").exists()


def verify_case(do, name):
    files = [f"{path.stem}={path}" for path in (ROOT / "tests/data/verdicts" / name).iterdir()]
    return do(schedules.verify, f"study={ISLAND.with_name('island-battery.yaml')}", *files)


def test_an_hour_that_counts_on_a_unit_out_of_service_fails(do):
    done = verify_case(do, "unit-out-of-service")
    assert (done.exit_status, done.summary["secure_periods"], done.summary["violations"]) == (
        4,
        0,
        2,
    )
    assert not (done.summary["secure"] or done.summary["feasible"])
    for row in rows(done.out / "verification.csv"):
        assert row["secure"] == "false" and "before_loss" in row["failed"]
        assert "GasA is out of service" in row["detail"]


def test_broken_rules_lead_the_verdict_though_every_trip_passes(do, caplog):
    done = verify_case(do, "broken-rules")
    assert (done.exit_status, done.summary["secure_periods"], done.summary["violations"]) == (
        4,
        2,
        3,
    )
    assert not (done.summary["secure"] or done.summary["feasible"])
    _, first, *_ = done.text.partition("Not secure: the schedule cannot be run.")[2].splitlines()
    for rule in ("Coal ramps up", "GasA breaks its minimum down time", "Waste has given 92.8 MWh"):
        assert rule in first and rule in caplog.text
        assert rule in (done.out / "report.html").read_text()


def test_verify_refuses_a_schedule_for_another_forecast(do, scheduled, tmp_path):
    (tmp_path / "day.csv").write_text("period,load_mw,Ridge\n1,190,105\n2,260,90\n")
    given = f"schedule={scheduled.out / 'schedule.csv'}"
    with pytest.raises(fcuc.InputError, match=r"period 2: it supplies 21\d MW, but the forecast"):
        do(schedules.verify, given, f"forecast={tmp_path / 'day.csv'}")


def test_verify_does_not_pass_a_schedule_on_a_smaller_loss_than_its_own(do, scheduled, tmp_path):
    """Against a lighter load the units would be simulated below their schedule, and pass."""
    (tmp_path / "day.csv").write_text("period,load_mw,Ridge\n1,190,105\n2,209,90\n")
    given = [f"schedule={scheduled.out / 'schedule.csv'}", f"forecast={tmp_path / 'day.csv'}"]
    lowest_hz = do(schedules.verify, *given, "limits.nadir_hz=48").summary["lowest_stable_nadir_hz"]
    assert lowest_hz > scheduled.summary["lowest_stable_nadir_hz"] + 0.01
    with pytest.raises(fcuc.InputError, match="passes too narrowly"):
        do(schedules.verify, *given, f"limits.nadir_hz={lowest_hz - 0.001}")


def test_the_periods_and_unread_columns_are_in_every_output(do, tmp_path):
    (tmp_path / "day.csv").write_text("time,load_mw,Ridge,RRP\n00:00-00:15,190,105,-12.5\n")
    quick = ["security=none", "contingencies=largest", "periods=1"]
    done = do(schedules.schedule, f"forecast={tmp_path / 'day.csv'}", *quick)
    assert (done.summary["period_h"], done.summary["start"]) == (0.25, "00:00")
    assert f"{tmp_path / 'day.csv'}: column 'RRP' is not read." in done.summary["warnings"]
    for output in (done.text, (done.out / "report.html").read_text()):
        assert "RRP" in output and "1 period of 0.25 h (15 min), from 00:00" in output


def test_an_impossible_limit_names_the_periods(do, promoted):
    with pytest.raises(fcuc.InfeasibleError) as caught:
        do(schedules.schedule, "limits.nadir_hz=49.95")
    assert (caught.value.exit_status, caught.value.periods) == (3, (1, 2))


def test_the_open_loop_method_reports_its_verdict_without_failing(do, promoted):
    result = do(schedules.schedule, "security=paper", "security.coverage=0.9")
    assert result.exit_status == 0
    assert result.summary["margin_hz"] > 0
    assert result.summary["cost"] >= result.summary["cost_unrepaired"] * 0.999
    for row in rows(result.out / "verification.csv"):
        assert float(row["predicted_nadir_hz"]) >= 49 + result.summary["margin_hz"] - 1e-3


def test_a_baseline_takes_the_networks_place(do):
    result = do(schedules.schedule, "security.predictor=sfr", "periods=1")
    assert (result.summary["secure"], result.summary["models"]) == (True, {})


def test_a_forecast_outside_the_training_domain_is_warned_of(session, keys, promoted):
    config = fcuc.configure(*keys)
    study = session.study(config)
    model = session.registry.load(study)
    assert schedules.model_warnings(config, study, model) == []
    heavy = replace(study, forecast=replace(study.forecast, load_mw=np.array([190.0, 615.0])))
    [warning] = schedules.model_warnings(config, heavy, model)
    assert "period 2: system load is 615 MW" in warning


def test_a_worse_model_is_refused_unless_forced_and_can_be_rolled_back(
    session, do, scheduled, promoted, tmp_path
):
    refused = do(promotion.promote, "model=2")
    assert (refused.exit_status, refused.summary["champion"]) == (2, promoted)
    assert "held-out" in refused.text
    assert session.tracker.record(refused.summary["mlflow_run_id"]).status == "FAILED"
    assert do(promotion.promote, "model=2", "force=true").summary["champion"] == 2

    # The gate takes each of the days that it is given, and names the one that fails.
    (tmp_path / "a.csv").write_text("period,load_mw,Ridge\n1,190,105\n")
    (tmp_path / "b.csv").write_text("period,load_mw,Ridge\n1,520,0\n")
    refused = do(promotion.promote, f"model={promoted}", f"evaluation.days={tmp_path}", "periods=1")
    assert refused.exit_status == 2 and "no schedule of b.csv" in refused.text
    assert refused.summary["figures"]["candidate.secure_periods"] == 1
    assert do(promotion.promote, "rollback=true").summary["champion"] == promoted


def test_active_against_random_gives_error_against_labels(session, keys, swept):
    more = "network.epochs=1", "limits.nadir_hz=49", "sampling=active,random"
    result = sweeps.sweep(session, "train", expand([*keys, *more]))
    assert (result.out / "learning_curves.png").exists()
    for child in trials_of(session, result):
        curve = session.tracker.reopen(child.id).curve("by_labels.mea_e")
        assert sorted(curve) == [75, 150, 300] and curve[300] == child.metrics["roi.mea_e"]


def test_a_backtest_carries_its_state_on_and_resumes(do, session, promoted, tmp_path):
    stamps = ["2030-01-01 22:00", "2030-01-01 23:00", "2030-01-02 00:00"]
    for name, loads in (("ahead", (200, 230, 210)), ("actual", (203, 228, 214))):
        lines = [f"{stamp},{load},20" for stamp, load in zip(stamps, loads, strict=True)]
        (tmp_path / f"{name}.csv").write_text("\n".join(["time,load_mw,Ridge", *lines]))
    keys = [f"forecast={tmp_path / 'ahead.csv'}", f"actual={tmp_path / 'actual.csv'}", "periods=3"]
    keys += ["backtest.look_ahead_h=0", "backtest.audit_closest=1", "compare=true"]
    result = do(backtest, *keys)
    days, summary = rows(result.out / "days.csv"), result.summary
    assert [list(day.values())[:4:2] for day in days] == [["2030-01-01", "2"], ["2030-01-02", "1"]]
    assert (summary["secure_periods"], summary["overruled_trips"], summary["shed_mwh"]) == (3, 0, 0)
    assert summary["ordinary_cost"] < summary["cost"] and summary["audited_trips"] >= 2

    # Joined, the days are one valid schedule of what happened, at the cost reported.
    (folder,) = (session.workspace / "backtests").iterdir()
    happened = fcuc.load_study(ISLAND / "study.yaml", tmp_path / "actual.csv")
    first, second = (FinishedDays(folder, happened.grid).load(day).schedule for day in (0, 1))
    arrays = ("on", "p_mw", "q_mvar", "wind_mw")
    whole = Schedule(*(np.vstack([vars(first)[name], vars(second)[name]]) for name in arrays))
    assert find_violations(happened.grid, happened.forecast, whole, ScheduleSettings()) == []
    assert summary["cost"] == pytest.approx(operating_cost(happened.grid, happened.forecast, whole))

    (folder / "1.json").unlink()
    kept, redone = rows(do(backtest, *keys).out / "days.csv")
    assert kept == days[0] and redone["cost"] == days[1]["cost"]
    assert "The compiled simulator judged" in (result.out / "report.html").read_text()


def test_labels_from_repair_join_the_training_but_those_of_scoring_do_not(session, keys, scheduled):
    config = fcuc.configure(*keys, "sampling.repair_labels=100000")
    recipe, added = simulators(session, config).chosen, labels.repair_labels(session, config)
    assert len(added) == count_tagged(session.store, recipe.fingerprint, "repair") > 0
    again = recipe.build().label(added.scenarios[:8])  # they are decoded whole
    assert np.array([o.nadir_hz for o in again], float) == pytest.approx(
        added.nadir_hz[:8], abs=1e-4, nan_ok=True
    )
    assert len(training._taught(session, config)) == 300 + len(added)

    model = session.registry.load(session.study(config))
    planning.make_plan(session, replace(config, periods=3), model, to_score=True)
    assert count_tagged(session.store, recipe.fingerprint, "repair") == len(added)


def test_labels_go_where_schedules_go_and_calibrate_the_margin(session, do, keys):
    more = ["sampling.budget=1300", "sampling.wide=300", "evaluation.calibration=150"]
    config = fcuc.configure(*keys, *more, "network.epochs=40")
    dataset = labels.training_labels(session, config).collection.dataset
    wide, aimed, grid = dataset[:300], dataset[300:], session.study(config).grid
    assert (
        wide.outcomes
        == labels.training_labels(session, fcuc.configure(*keys)).collection.dataset.outcomes
    )
    assert len(aimed) == 1000
    assert aimed.scenarios.load_q_mvar == pytest.approx(grid.share_load(aimed.scenarios.load_mw)[1])
    assert aimed.unstable.mean() < wide.unstable.mean() / 2

    version = do(training.train, *more, "network.epochs=40").summary["models"]["island-nadir"]
    pair = session.registry.load(session.study(config), version).pair
    errors_hz = pair.scheduled_errors["nadir_hz"]
    assert np.abs(errors_hz).mean() < np.abs(pair.validation_errors_hz).mean()
    open_loop = f"model={version}", "security=paper", "contingencies=infeeds", "security.coverage=1"
    summary = do(schedules.schedule, *open_loop).summary
    assert summary["margin_hz"] == pytest.approx(errors_hz.max()) and summary["secure"]


def test_the_open_loop_warns_that_it_does_not_see_a_derating(session, keys):
    config = fcuc.configure(*keys, "security=paper")
    study = session.study(config)
    derated = replace(study, forecast=replace(study.forecast, derating_mw=np.ones((2, 5))))
    assert schedules.forecast_warnings(config, study, None) == []
    assert "do not see deratings" in schedules.forecast_warnings(config, derated, None)[0]
