from pathlib import Path

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import fcuc
from fcuc import Config, InputError, configure
from fcuc.pipeline.overrides import Search, expand, is_sweep, plan_sweep
from tests.conftest import ROOT
from tests.studies import island_copy


def test_no_override_gives_the_dataclasses_defaults():
    assert configure() == Config()
    assert Config().limits.nadir_on(60) == 59.0
    assert Config().limits.nadir_on(50) == 49.0


def test_groups_and_keys_combine():
    config = configure("sampling=random", "sampling.budget=7", "security=paper", "simulator=andes")
    assert (config.sampling.method, config.sampling.budget) == ("random", 7)
    assert (config.simulator.name, config.counted_losses) == ("andes", "largest")
    assert configure("security=paper", "contingencies=all").counted_losses == "all"
    assert configure("security=none").counted_losses == configure().counted_losses == "infeeds"
    assert configure("experiment=smoke", "sampling=random").sampling.method == "random"
    assert configure("limits.nadir_hz=59").limits.nadir_hz == 59.0


@settings(derandomize=True, deadline=None, max_examples=10)
@given(st.text(" a1é(),=[]{}$'\\:*", min_size=1).filter(lambda text: text[0] != "'"))
@example("C:\\data\\day 1 (old).csv")
@example("${seed}")
@example("\\${")
@example("2020")
def test_a_file_name_is_taken_as_typed(name):
    assert configure(f"forecast={name}").forecast == name


@pytest.mark.parametrize("key", ["schedule", "commitment", "actual"])
@pytest.mark.parametrize("name", ["day 1 (old).csv", "2020"])
def test_other_file_names_are_taken_as_typed_too(key, name):
    assert getattr(configure(f"{key}={name}"), key) == name


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("sampling.budjet=5", "no key sampling.budjet; did you mean sampling.budget"),
        ("+sampling.budjet=5", "no key sampling.budjet"),
        ("securty=none", "did you mean security"),
        ("sampling=clever", "choose from active, paper, random"),
        ("sampling.budget=0", "sampling.budget must be"),
        ("sampling.budget=1.5", "sampling.budget=1.5"),
        ("sampling.pool=1000000000", "sampling.pool must be"),
        ("seed=true", "seed=True"),
        ("seed=-1", "seed must be"),
        ("workers=0", "workers must be"),
        ("limits.nadir_hz=nan", "limits.nadir_hz"),
        ("contingencies=some", "'all' or 'largest'"),
        ("network.hidden=[]", "network.hidden must be"),
        ("security.margin_hz=0.1", "only under security=paper"),
        ("scheduling.encoding=big_m", "needs security=paper"),
        ("limits.rocof_hz_s=0", "limits.rocof_hz_s must be"),
        ("seed=1,2", "add -m"),
        ("seed", "expected key=value"),
        ("seed=(", "cannot read"),
    ],
)
def test_a_wrong_setting_is_refused_with_its_cause(override, message):
    with pytest.raises(InputError, match=message):
        configure(override)


def test_a_sweep_is_every_combination():
    trials = expand(["seed=range(2)", "network.hidden=[8],[8,4]", "forecast=a b.csv", "periods=3"])
    assert [dict(trial.varied) for trial in trials] == [
        {"seed": seed, "network.hidden": hidden} for seed in "01" for hidden in ("[8]", "[8,4]")
    ]
    assert trials[3].config.network.hidden == (8, 4)
    assert {trial.config.forecast for trial in trials} == {"a b.csv"}


def test_the_command_line_narrows_an_experiments_own_sweep():
    assert len(expand(["experiment=features"])) == 12
    assert [trial.config.seed for trial in expand(["experiment=features", "seed=5"])] == [5] * 4
    with pytest.raises(InputError, match="1,000 trials"):
        expand(["seed=range(1000000000)"])


@pytest.mark.parametrize(
    "path", sorted((ROOT / "conf" / "experiment").iterdir()), ids=Path.name.fget
)
def test_every_shipped_experiment_is_valid(path):
    plan = plan_sweep([f"experiment={path.stem}", "seed=0"])
    trials = plan.example() if isinstance(plan, Search) else plan
    assert (len(trials) > 1 or isinstance(plan, Search)) == is_sweep([f"experiment={path.stem}"])
    assert len({trial.config for trial in trials}) == len(trials)


def test_a_studys_defaults_lie_under_the_command_line(tmp_path):
    base = island_copy(tmp_path, defaults={"sampling.budget": 700, "limits.nadir_hz": 49.2})
    (mine := tmp_path / "mine.yaml").write_text(f"base: {base}\ndefaults: {{sampling.budget: 800}}")
    found = fcuc.configure(f"study={mine}")
    assert (found.sampling.budget, found.limits.nadir_hz) == (800, 49.2)
    assert fcuc.configure(f"study={mine}", "sampling.budget=28000").sampling.budget == 28000
    assert fcuc.configure(f"study={mine}", "experiment=smoke").sampling.budget == 400


@pytest.mark.parametrize(
    "defaults", [{"workers": 1}, {"sampling.budgett": 5}, {"network.model": 1}, {"audit.share": 7}]
)
def test_a_bad_default_names_its_study(tmp_path, defaults):
    with pytest.raises(fcuc.InputError, match=rf"study\.yaml: defaults: {next(iter(defaults))}"):
        fcuc.configure(f"study={island_copy(tmp_path, defaults=defaults)}")
