"""What a user of Hydra expects of its own keys, flags and state."""

import hydra
import pytest
import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.utils import JobRuntime

from fcuc import InputError, cli, configure
from fcuc.pipeline.overrides import as_yaml, expand, is_sweep, plan_sweep
from fcuc.pipeline.search_space import Choice, Interval
from tests.conftest import ROOT


@pytest.fixture
def printed(monkeypatch, capsys):
    monkeypatch.setattr(cli, "_log_to_stderr", lambda: None)
    monkeypatch.setattr(cli.signal, "signal", lambda *_: None)

    def settings(*arguments):
        assert cli.main(["run", *map(str, arguments)]) == 0
        return yaml.safe_load(capsys.readouterr().out)

    return settings


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("hydra/launcher=joblib", "not honour hydra/launcher=joblib; trials run on fcuc's Ray"),
        ("hydra/sweeper=ax", "not honour hydra/sweeper=ax; choose basic or optuna"),
        ("hydra.job.chdir=true", "not honour hydra.job.chdir"),
        ("hydra.sweeper.n_trials=3", "not honour hydra.sweeper.n_trials, or not with this"),
        ("hydra.searchpath=[file:///no/such]", "no/such: there is no such folder"),
        ("trainer.devices=2", "trainer.devices must be 1"),
        ("network.model.width=3", r"needs network\.model\._target_"),
        ("tags.work_key=1", "fcuc sets that tag itself"),
        ("config=nowhere.yaml", "nowhere.yaml: cannot read the config"),
    ],
)
def test_what_is_not_honoured_is_refused_by_name(override, message):
    with pytest.raises(InputError, match=message):
        configure(override)


def test_hydras_folders_are_the_output_folder():
    both = "hydra.run.dir=runs/${seed}", "hydra.sweep.dir=many", "hydra.job.chdir=false"
    assert configure(*both, "seed=3").out == "runs/3"
    assert [trial.config.out for trial in expand(both)] == ["many"]
    assert is_sweep(["hydra.mode=MULTIRUN"])


def test_it_works_within_a_users_own_app_and_leaves_that_as_it_was(tmp_path):
    (tmp_path / "config.yaml").write_text("defaults: [base, _self_]")
    ConfigStore.instance().store("base", {"mine": 1})
    with hydra.initialize_config_dir(str(tmp_path), job_name="theirs", version_base="1.2"):
        assert configure("seed=4").seed == 4
        assert hydra.compose("config", ["mine=2"]) == {"mine": 2}
        assert (JobRuntime().get("name"), str(hydra.version.getbase())) == ("theirs", "1.2")


def test_hydras_flags(printed, capsys):
    folder = ROOT / "examples" / "extensions" / "conf"
    own = printed(
        "--config-dir", folder, "+experiment=mine", "--cfg", "job", "trainer.precision=64"
    )
    assert own["trainer"] == {"gradient_clip_val": 1.0, "precision": 64}
    with pytest.raises(SystemExit, match="0"):
        cli.main(["--version"])
    assert capsys.readouterr().out.startswith("fcuc 0.")


def test_a_logged_config_gives_its_settings_again_but_not_its_folder(printed, tmp_path):
    keys = "experiment=paper", "forecast=${a}.csv", "callbacks.a._target_=b.C", "tags.site=1,2"
    (tmp_path / "config.yaml").write_text(as_yaml(configure(*keys, "out=first")))
    assert configure(f"config={tmp_path / 'config.yaml'}") == configure(*keys)
    changed = printed("-cp", tmp_path, "-cn", "config", "sampling=random", "seed=7", "--cfg")
    assert (changed["seed"], changed["security"]["mode"]) == (7, "paper")
    assert (changed["sampling"]["method"], changed["sampling"]["budget"]) == ("random", 1000)


def test_a_search_reads_hydras_sweep_syntax():
    keys = [
        "network.weight_decay=interval(0,0.5)",
        "network.epochs=tag(log,int(interval(5,50)))",
        "network.patience=range(0,10,3)",
        "network.hidden=choice([8],[8,4])",
    ]
    search = plan_sweep(["hydra/sweeper=optuna", "experiment=features", *keys])
    assert list(search.dimensions.values()) == [
        Interval(0, 0.5, False, None),
        Interval(5, 50, True, 1),
        Interval(0, 9, False, 3),
        Choice(("[8]", "[8,4]")),
        Choice(("paper", "load", "headroom", "full")),
    ]
    assert search.seeds == ("0", "1", "2")
    with pytest.raises(InputError, match="add hydra/sweeper=optuna"):
        plan_sweep(keys)
    with pytest.raises(InputError, match="needs a key to search"):
        plan_sweep(["hydra/sweeper=optuna", "seed=0,1"])
