import csv
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from fcuc import cli
from fcuc.tracking.tracker import Tracker
from tests.pipeline.conftest import FCUC, MINIATURE, summary_of


def test_help_imports_no_library():
    script = (
        "import sys, contextlib, fcuc.cli\n"
        "with contextlib.suppress(SystemExit): fcuc.cli.main(['schedule', '--help'])\n"
        "print({'numpy', 'hydra', 'yaml'} & set(sys.modules))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "limits.nadir_hz" in printed and printed.endswith("set()\n")


def test_the_calls_import_no_library_that_only_some_commands_need():
    slow = {"mlflow", "pyomo", "matplotlib", "torch"}
    script = f"import sys, fcuc.api; print({slow} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "sampling.budjet=5"], "did you mean sampling.budget"),
        (["run", "forecast=nowhere.csv"], "nowhere.csv"),
        (["check", "case=mine.raw"], "case is for `simulate` and `init`, not for `check`"),
        (["simulate", "schedule=day.csv"], "schedule is for `verify`, not for `simulate`"),
        (["run", "workspace=~no-such-user"], "no such home folder"),
    ],
)
def test_bad_input_is_refused_before_any_work(tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cli, "_log_to_stderr", lambda: None)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    status, (printed, complaint) = cli.main(arguments), capsys.readouterr()
    assert (status, printed) == (2, "") and message in complaint
    assert not list(tmp_path.iterdir())


def test_an_unknown_command_ends_with_status_2(command):
    done = command("plan")
    assert (done.returncode, done.stdout) == (2, "") and "invalid choice" in done.stderr


def test_two_commands_share_a_workspace_and_draw_the_same_sample(tmp_path):
    keys = [*MINIATURE, "sampling=random", "sampling.budget=3"]
    choices = {"a": ["simulator=andes"], "b": ["simulator=compiled", "workers=2"]}
    started = [
        subprocess.Popen([FCUC, "label", *keys, *more, f"out={name}"], cwd=tmp_path)
        for name, more in choices.items()
    ]
    assert [process.wait() for process in started] == [0, 0]
    stock, compiled = (list(csv.DictReader((tmp_path / n / "labels.csv").open())) for n in choices)
    assert len(stock) == summary_of(tmp_path / "b")["labels"] == 3
    for a, b in zip(stock, compiled, strict=True):
        assert float(a.pop("nadir_hz") or 0) == pytest.approx(
            float(b.pop("nadir_hz") or 0), abs=0.002
        )
        point = [key for key in a if key.endswith(("_mw", "_mvar")) or key == "status"]
        assert len(point) > 8 and [a[key] for key in point] == [b[key] for key in point]
    assert [run.status for run in Tracker(tmp_path).runs()] == ["FINISHED"] * 2


def heed_ctrl_c():
    """Tests that a shell has started in the background ignore it, and so would their children."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def stop_at(line, how, arguments, folder):
    """Start the command, signal it when it logs `line`, and wait until nothing of it is left."""
    process = subprocess.Popen(
        [FCUC, *arguments], cwd=folder, stderr=subprocess.PIPE, text=True, preexec_fn=heed_ctrl_c
    )
    assert any(logged.startswith(line) for logged in process.stderr)
    family = psutil.Process(process.pid).children(recursive=True)
    assert len(family) > 2
    os.kill(process.pid, how)
    rest, deadline = process.stderr.read(), time.monotonic() + 60
    while time.monotonic() < deadline and (left := list(filter(is_alive, family))):
        time.sleep(0.2)
    assert not left and "Traceback" not in rest
    return process.wait()


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_stopped_run_resumes_to_the_same_result(command, tmp_path):
    arguments = ["run", *MINIATURE, "periods=1", "compare=false", "audit.max_count=0", "out=result"]
    calm = subprocess.Popen([FCUC, *arguments, "workspace=calm", "out=expected"], cwd=tmp_path)

    assert stop_at("Training", signal.SIGKILL, arguments, tmp_path) == -signal.SIGKILL
    assert stop_at("Round 1", signal.SIGINT, arguments, tmp_path) == 130
    resumed = command(*arguments)
    assert resumed.returncode == calm.wait() == 0
    assert "Reusing version 1" in resumed.stderr and "Secure in 1 of 1" in resumed.stdout

    ours, expected = (tmp_path / name for name in ("result", "expected"))
    assert (ours / "schedule.csv").read_text() == (expected / "schedule.csv").read_text()
    assert summary_of(ours)["metrics"] == summary_of(expected)["metrics"]
    statuses = [run.status for run in Tracker(tmp_path).runs()]
    assert statuses == ["FINISHED", "KILLED", "FINISHED", "KILLED"]
