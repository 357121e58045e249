"""A reused `out` never holds an earlier command's files beside, or in place of, a new result."""

import json
import shutil

import pytest

import fcuc
from fcuc import cli
from fcuc.errors import StorageError
from fcuc.grid.readers.units import write_units
from fcuc.labeling.dataset import Dataset
from fcuc.labeling.export import write_labels
from fcuc.pipeline import trials
from fcuc.pipeline.old_results import set_aside
from fcuc.pipeline.result import finish
from fcuc.pipeline.session import output_folder
from fcuc.reporting.figures.canvas import new_figure, save_figure
from fcuc.reporting.page import write_report
from fcuc.reporting.schedule_table import write_schedule
from fcuc.reporting.tables import write_trajectory, write_verification
from tests.conftest import ISLAND
from tests.reporting.made_up import make_trajectory, small_content
from tests.studies import island_copy

STUDY = f"study={ISLAND / 'study.yaml'}"


def files_in(folder):
    found = (path for path in folder.rglob("*") if path.is_file())
    named = {str(path.relative_to(folder)): path.read_bytes() for path in found}
    return {name: content for name, content in named.items() if "earlier/" not in name}


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder, content = tmp_path_factory.mktemp("written"), small_content()
    grid, verification = content.grid, content.plan.verification
    write_schedule(folder / "schedule.csv", grid, content.forecast, content.plan.schedule)
    write_verification(folder / "verification.csv", grid, verification)
    write_units(folder / "units_next.csv", grid.units)
    write_trajectory(folder / "trajectory.csv", make_trajectory(grid))
    labels = Dataset.from_labels(verification.scenarios, verification.outcomes)
    write_labels(folder / "labels.csv", grid, labels)
    write_report(folder / "report.html", content)
    save_figure(folder / "overview.png", new_figure())
    (folder / "cases").mkdir()
    (folder / "cases" / "1_A.json").write_text(json.dumps({"_config": [{"section": "TDS"}]}))
    finish(folder, {"secure": True}, "")
    return folder


@pytest.fixture
def out(written, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cli, "_log_to_stderr", lambda: None)
    monkeypatch.setattr(cli.signal, "signal", lambda *_: None)
    return shutil.copytree(written, tmp_path / "out")


@pytest.mark.parametrize(
    "arguments",
    [
        ["run", "limits.nadir_hz=low"],
        ["run", "-m", "sampling.budjet=1,2"],
        ["schedule", STUDY, "forecast=nowhere.csv"],
        ["verify", STUDY, "schedule=out/shedule.csv"],
        ["check", "case=mine.raw"],
        ["simulate"],
    ],
)
def test_a_failed_command_leaves_no_earlier_result_and_loses_none(out, written, arguments):
    assert cli.main([*arguments, "out=out"]) == 2
    [aside] = (out / "earlier").iterdir()
    assert (files_in(out), files_in(aside)) == ({}, files_in(written))


def test_printing_the_settings_moves_nothing(out, written):
    assert [cli.main(["run", "--cfg", seed, "out=out"]) for seed in ("seed=1", "sed=1")] == [0, 2]
    assert files_in(out) == files_in(written)


def test_a_finished_command_leaves_only_its_own_files(out):
    fcuc.simulate(fcuc.configure(f"case={ISLAND / 'case.json'}", "trip=2:b", "out=out"))
    assert set(files_in(out)) == {
        "summary.json",
        "trajectory.csv",
        "voltages.csv",
        "rotor_angles.csv",
    }


@pytest.mark.parametrize("key", ["schedule", "shedule"])
def test_the_schedule_to_verify_stays_with_its_end_state(out, key):
    assert cli.main(["verify", STUDY, f"{key}=out/../out/schedule.csv", f"out={out}"]) == 2
    assert set(files_in(out)) == {"schedule.csv", "units_next.csv"}


def test_a_file_that_the_study_names_stays(out, tmp_path):
    study = island_copy(tmp_path, units="out/units_next.csv")
    assert cli.main(["check", f"study={study}", "out=out"]) == 2
    assert set(files_in(out)) == {"units_next.csv"}


def test_a_users_files_stay_even_under_our_names(out, written):
    mine = dict.fromkeys([*files_in(written), "notes.txt"], b"period,unit,on,p_mw\n")
    for name, content in mine.items():
        (out / name).write_bytes(content)
    (out / "0").mkdir()
    shutil.copy(written / "summary.json", out / "0")
    set_aside(out, ())
    assert files_in(out) == mine | {"0/summary.json": (written / "summary.json").read_bytes()}
    assert not (out / "earlier").exists()


def test_files_that_cannot_be_moved_stop_the_command(out):
    (out / "earlier").touch()
    with pytest.raises(StorageError, match="cannot move"):
        set_aside(out, ())


def test_a_sweep_keeps_only_the_trials_that_it_resumes(out, monkeypatch):
    seeds = []

    def trial(session, config, place):
        seeds.append(config.seed)
        if config.seed == 9:
            raise fcuc.InputError("refused")
        with session.run(config, "label", (), place):
            return finish(output_folder(config, "label"), {"label_seconds": config.seed}, "")

    monkeypatch.setitem(trials.COMMANDS, "label", trial)
    for _ in range(2):
        fcuc.sweep("label", STUDY, "seed=1,2,3", "out=out")
    assert seeds == [1, 2, 3]
    assert {"0/summary.json", "2/summary.json"} < set(files_in(out))
    fcuc.sweep("label", STUDY, "seed=9,4", "out=out")
    sweeps_own = {"ranking.csv", "ranking.png", "ranking.pdf", "trials.csv", "summary.json"}
    assert set(files_in(out)) == {"1/summary.json", *sweeps_own}
    set_aside(out, ())
    assert files_in(out) == {}
