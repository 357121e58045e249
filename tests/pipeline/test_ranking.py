"""Ranking and adaptive search, with trials whose scores come from a formula."""

import math
from dataclasses import replace
from types import SimpleNamespace

import pytest

import fcuc
from fcuc.grid.readers.forecast import MAX_PERIODS
from fcuc.pipeline import trials
from fcuc.pipeline.overrides import Trial
from fcuc.pipeline.ranking import Finished, Score, rank, short_name
from fcuc.pipeline.ranking_report import headline
from fcuc.pipeline.result import finish
from fcuc.pipeline.session import Session, output_folder
from fcuc.tracking.tracker import Tracker
from tests.conftest import ISLAND


def ranked(score=None, insecure=(), **costs):
    finished = [
        Finished(
            Trial({"a.kind": name, "seed": str(seed)}, fcuc.Config()),
            {"cost": cost, "periods": 2, "secure_periods": 2 - (name in insecure)},
            0,
            "",
        )
        for name, own in costs.items()
        for seed, cost in enumerate(own)
    ]
    return rank(finished, score or Score("cost"))


def test_the_headline_owns_up_to_a_winners_failed_seed():
    assert "leaves out 1 of its 2 trials" in headline(ranked(a=[99, None], b=[120, 121]), str)


@pytest.mark.parametrize(
    ("costs", "words"),
    [
        ({"b": [119, 121], "a": [99, 101]}, "Next is b, 20 % worse: more than the seeds' noise."),
        (
            {"b": [95, 115], "a": [90, 110]},
            "Next is b, 5.0 % worse: a tie within the seeds' noise.",
        ),
        ({"b": [105], "a": [100]}, "Next is b, 5.0 % worse. One seed cannot tell that from noise."),
    ],
)
def test_the_headline_says_who_won_by_how_much_and_whether_it_is_noise(costs, words):
    ranking = ranked(**costs)
    assert headline(ranking, str).startswith("a wins, with cost 100")
    assert headline(ranking, str).endswith(words)
    assert ranking.winner_as_plain()["tied_with"] == ["a.kind=b"] * ("a tie" in words)


def test_secure_comes_before_cheap_and_the_order_can_be_reversed():
    ranking = ranked(insecure=["a"], a=[1, 2], b=[3, 0.0], c=[None])
    assert [standing.name for standing in ranking.standings] == ["b", "a", "c"]
    assert ranking.standings[0].best.summary["cost"] == 0
    assert ranking.is_tied(ranking.standings[1]) is False
    highest = Score.of("schedule", replace(fcuc.Config(), rank_by="-cost"))
    assert ranked(highest, a=[1], b=[2]).winner_as_plain()["mean"] == 2
    with pytest.raises(fcuc.InputError, match=r"set evaluation\.days"):
        Score.of("train", replace(fcuc.Config(), rank_by="metrics.decision.simulated_trips"))


def test_a_short_name_keeps_a_key_only_where_its_value_says_nothing():
    varied = {"network.model._target_": "my.nets.Wide", "network.focus": "true", "seed": "1"}
    assert short_name(varied | {"forecast": "days/may.csv"}) == "Wide focus=true seed=1 may.csv"


def test_a_backtest_trial_is_new_work_if_its_files_or_the_champion_change(tmp_path):
    def write(name, load_mw):
        rows = [f"{period + 1},{load_mw},20" for period in range(MAX_PERIODS + 24)]
        (tmp_path / name).write_text("\n".join(["period,load_mw,Ridge", *rows]))

    files = [f"{name}={tmp_path / name}" for name in ("forecast", "actual")]
    config = fcuc.configure(f"study={ISLAND / 'study.yaml'}", *files)
    champion = SimpleNamespace(models={"nadir": 1})
    session = Session(config)
    session.registry = SimpleNamespace(load=lambda *_: champion)

    def key():
        return trials._inputs_key(session, "backtest", config)

    write("forecast", 200)
    write("actual", 200)
    keys = [key()]
    assert key() == keys[0]
    for name in ("forecast", "actual"):
        write(name, 210)
        keys.append(key())
    champion.models = {"nadir": 2}
    assert len({*keys, key()}) == 4


def test_a_search_resumes_and_goes_on_where_it_stopped(tmp_path, monkeypatch):
    tried = []

    def trial(session, config, place):
        if len(tried) == 3:
            tried.append(None)
            raise KeyboardInterrupt
        tried.append((config.network.learning_rate, config.seed))
        error = abs(math.log10(config.network.learning_rate) + 2)
        return finish(output_folder(config, "label"), {"label_seconds": error + config.seed}, "")

    def search(count):
        keys = "seed=0,1", "network.learning_rate=tag(log,interval(0.0001,1))", "notes=<b>, mine"
        sweeper = "hydra/sweeper=optuna", "hydra.sweeper.sampler.n_startup_trials=2"
        study = f"study={ISLAND / 'study.yaml'}", f"workspace={tmp_path}"
        return fcuc.sweep("label", *study, *keys, *sweeper, f"hydra.sweeper.n_trials={count}")

    monkeypatch.setitem(trials.COMMANDS, "label", trial)
    with pytest.raises(KeyboardInterrupt):
        search(2)
    result = search(3)
    tried.remove(None)
    rates = [rate for rate, seed in tried if seed == 0]
    assert tried == [(rate, seed) for rate in rates for seed in (0, 1)] and len(set(rates)) == 3
    best = min(rates, key=lambda rate: abs(math.log10(rate) + 2))
    assert result.summary["winner"]["overrides"] == {"network.learning_rate": str(best)}
    assert result.tables["trials"]["overrides.seed"].tolist() == ["0", "1"] * 3
    assert result.tables["ranking"]["setting"][0] == f"network.learning_rate={best}"

    [parent] = Tracker(tmp_path).runs({"command": "sweep"})
    described = parent.tags["mlflow.note.content"]
    assert described.startswith(f"**learning_rate={best}** wins")
    assert described.endswith("\n\n&#60;b&#62;, mine") and described.count("mine") == 1
