import io
import logging
import sys
import threading

from fcuc.labeling import progress as module
from fcuc.labeling.progress import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_short_work_shows_nothing(monkeypatch):
    monkeypatch.setattr(module, "BAR_DELAY_S", 3600)
    monkeypatch.setattr(sys, "stderr", Terminal())
    with progress(10) as shown:
        shown.advance(10)
    assert not sys.stderr.getvalue().strip()


def test_long_work_shows_a_bar_on_a_terminal(monkeypatch):
    monkeypatch.setattr(module, "BAR_DELAY_S", 0)
    monkeypatch.setattr(sys, "stderr", Terminal())
    with progress(10):
        assert "0/10" in sys.stderr.getvalue()


def test_a_long_batch_is_said_to_be_running(monkeypatch):
    lines, said = [], threading.Event()
    monkeypatch.setattr(module, "LINE_INTERVAL_S", 0.01)
    monkeypatch.setattr(module.logger, "info", lambda f, *a: (lines.append(f % a), said.set()))
    with progress(60):
        assert said.wait(60)
    assert lines[0] == "Labelling: 0 of 60, still running"


def test_elsewhere_rounds_share_plain_lines_with_the_time_left(monkeypatch, caplog, capsys):
    clock = iter([0, 100, 110, 140, 150])
    monkeypatch.setattr(module, "time", type("Clock", (), {"monotonic": lambda: next(clock)}))
    with caplog.at_level(logging.INFO), progress(120) as whole:
        whole.skip(20)
        for _ in range(4):
            with progress(10) as one_round:
                one_round.advance(10)
    assert caplog.messages == [
        "Labelling: 20 of 100, 01:20 left",
        "Labelling: 30 of 100, 02:20 left",
    ]
    assert not capsys.readouterr().err
