"""Overrides mean what they mean in Hydra. Its own sweeper and composition are the reference."""

import sys
from functools import reduce

import hydra
import pytest
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hypothesis import example, given, settings
from hypothesis import strategies as st
from omegaconf import OmegaConf

from fcuc import Config, InputError, configure
from fcuc.pipeline.composition import CONF
from fcuc.pipeline.override_grammar import combinations, for_hydra
from fcuc.pipeline.overrides import as_plain, expand, plan_sweep
from fcuc.pipeline.search_space import Interval


def swept(values, most):
    """One value, or several in any of Hydra's ways to write them."""
    forms = st.sampled_from(["{}", "choice({})"])
    joined = st.builds(
        str.join, st.sampled_from([",", ", "]), st.lists(values, min_size=1, max_size=most)
    )
    return st.builds(str.format, forms, joined)


def whole(most):
    ranges = st.builds(
        lambda low, count, step: f"range({low},{low + count * step},{step})",
        *(st.integers(1, high) for high in (30, most, 3)),
    )
    forms = st.sampled_from(["{}", "tag(log,{})", "sort({},reverse=true)", "int({})"])
    return swept(st.integers(1, 99).map(str), most) | st.builds(str.format, forms, ranges)


def overrides(most_values, most_keys):
    names = st.sampled_from(["a.csv", "d/b c.csv", "'x,y.csv'", '"(z)"', r"p\,q"])
    starts = st.sampled_from(["2020-01-15", "2020-01-15T06:00", "06:00", "25"])
    values = {
        "seed": whole(most_values),
        "model": whole(most_values) | swept(st.sampled_from(["champion", "v2"]), most_values),
        "start": swept(starts, most_values),
        "forecast": swept(names, most_values),
        "source": swept(names, most_values),
        "sampling.budget": swept(st.sampled_from(["1e3", "2500", "2_000"]), most_values),
        "limits.nadir_hz": st.sampled_from(["59", "range(59,59.3,0.2)", "58.5,null"]),
        "network.hidden": swept(st.sampled_from(["[8]", "[8, 4]", "[1e1]"]), most_values),
        "sampling": st.sampled_from(["random", "glob(*,exclude=p*)", "glob([r*,p*])"]),
        "out": st.sampled_from(["o/${seed}", "${seed}", "o/${sampling.method}-${study}"]),
    }
    each = st.one_of([text.map(f"{key}={{}}".format) for key, text in values.items()])
    return st.lists(each, min_size=1, max_size=most_keys)


@pytest.fixture(scope="module")
def parser():
    with hydra.initialize_config_dir(str(CONF), version_base=None):
        return OverridesParser.create(GlobalHydra.instance().config_loader())


@settings(derandomize=True, deadline=None, max_examples=50)
@given(overrides(most_values=3, most_keys=4))
def test_the_combinations_are_those_of_hydras_sweeper(parser, typed):
    def read(trials):
        return [
            [(each.key_or_group, str(each.value())) for each in parser.parse_overrides(trial)]
            for trial in trials
        ]

    [hydras] = BasicSweeper.split_arguments(parser.parse_overrides(typed), None)
    assert read(combinations(for_hydra(typed, sweeping=True))) == read(hydras)


@settings(derandomize=True, deadline=None, max_examples=3)
@given(overrides(most_values=2, most_keys=3))
@example(["start=06:00,25", "experiment=limits", "out=o/${limits.nadir_hz}"])
def test_each_trial_has_the_settings_that_a_hydra_app_gets(tmp_path_factory, typed):
    jobs, folder = [], tmp_path_factory.mktemp("multirun")
    ConfigStore.instance().store("fcuc_base", as_plain(Config()))
    quiet = ["hydra/hydra_logging=none", "hydra/job_logging=none", "hydra.output_subdir=null"]

    @hydra.main(str(CONF), "config", version_base=None)
    def app(job):
        jobs.append(OmegaConf.to_container(job, resolve=True))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "argv", ["app", "-m", *typed, *quiet, f"hydra.sweep.dir={folder}"])
        app()
    for job in jobs:  # Hydra leaves a number as it is, even where the key holds text
        job |= {key: str(job[key]) for key in ("model", "start", "out") if job[key] is not None}
    assert [as_plain(trial.config) for trial in expand(typed)] == jobs


@pytest.mark.parametrize(
    ("override", "value"),
    [
        ("start=2020-01-15T06:00", "2020-01-15T06:00"),
        ("start=06:00", "06:00"),
        ("start=25", "25"),
        ("source=RTS (v2), new/${seed}", "RTS (v2), new/${seed}"),
        ("forecast='day ${seed}.csv'", "day 0.csv"),
        ("out=o/${seed} (${unknown})", "o/0 (${unknown})"),
        ("notes=at ${sampling.method}, in ${oc.select:money,USD}", "at active, in USD"),
        ("tags=[a,'b c',${study}]", {"a": True, "b c": True, "ieee39": True}),
        ("sampling.budget=1e3", 1000),
    ],
)
def test_a_value_arrives_as_its_key_holds_it(override, value):
    found = reduce(getattr, override.partition("=")[0].split("."), configure(override))
    assert found == value and isinstance(found, type(value))


def test_an_experiment_may_list_tags_and_its_own_keys_can_be_deleted(tmp_path):
    (tmp_path / "experiment").mkdir()
    text = "# @package _global_\ntags: [a, b]\nstart: 25\ntrainer: {precision: 64}"
    (tmp_path / "experiment" / "mine.yaml").write_text(text)
    keys = f"hydra.searchpath=['file://{tmp_path}']", "experiment=glob(mi*)"
    first, second = expand([*keys, "~trainer.precision", "tags=[c],[]"])
    assert (first.config.tags, second.config.tags, first.config.trainer) == ({"c": True}, {}, {})
    own = configure(keys[0], "experiment=mine")
    assert (own.tags, own.start) == ({"a": True, "b": True}, "25")


def test_each_of_several_experiments_sweeps_its_own_keys():
    trials = expand(["experiment=limits,smoke"])
    assert [trial.config.limits.nadir_hz for trial in trials] == [58.8, 59.0, 59.2, None]


def test_all_trials_share_one_time():
    first, second = expand(["out=o/${now:%H%M%S.%f}", "seed=0,1"])
    assert first.config.out == second.config.out and "$" not in first.config.out


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("network.lr=0.1", r"did you mean network\.learning_rate\?"),
        ("model.lr=0.1", r"did you mean network\.learning_rate\?"),
        ("budget=5", r"did you mean sampling\.budget\?"),
        ("network.xyz=1", "network has .*hidden"),
        ("model=range(1,4)", "add -m"),
        ("forecast=glob(*.csv)", "glob chooses within a group"),
        ("sampling=glob(z*)", "matches none of active"),
        ("~limits.voltage_pu", "only keys of your own can be deleted"),
        ("tags=[rank]", "fcuc sets that tag itself"),
        ("tags=a", "give a list"),
    ],
)
def test_a_refusal_says_what_to_type(override, message):
    with pytest.raises(InputError, match=message):
        configure(override)


def dimensions(*keys):
    return plan_sweep(["hydra/sweeper=optuna", *keys]).dimensions.values()


def test_a_search_keeps_a_ranges_tag_and_a_narrow_intervals_values():
    epochs, budget, nadir = dimensions(
        "network.epochs=tag(log,range(1,100))",
        "sampling.budget=tag(log,range(1000,9000,2000))",
        "limits.nadir_hz=interval(59.2,59.4)",
    )
    assert epochs == Interval(1, 99, True, 1)
    assert budget.logarithmic and [budget.text(v) for v in (1700, 1800, 7000)] == [
        "1000",
        "3000",
        "7000",
    ]
    assert len({nadir.text(59.2 + k / 1000) for k in range(201)}) == 201
    with pytest.raises(InputError, match="must lie above 0"):
        dimensions("network.patience=tag(log,range(0,9))")
    with pytest.raises(InputError, match=r"use int\(interval"):
        dimensions("network.epochs=interval(5,50)")
