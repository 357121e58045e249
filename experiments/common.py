"""What the scripts in this folder share: their arguments, running a command, and tables."""

import argparse
import contextlib
import logging
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import psutil

from fcuc.labeling.dataset import Dataset
from fcuc.labeling.encoding import decode_scenarios
from fcuc.labeling.selection import MAX_BUDGET
from fcuc.pipeline.config import Config
from fcuc.pipeline.old_results import inputs_of, set_aside
from fcuc.pipeline.result import Result
from fcuc.pipeline.session import Place, Session
from fcuc.pipeline.simulators import simulators


def parser(purpose: str | None) -> argparse.ArgumentParser:
    logging.basicConfig(format="%(message)s")
    logging.getLogger("fcuc").setLevel(logging.INFO)
    arguments = argparse.ArgumentParser(description=purpose)
    arguments.add_argument("overrides", nargs="*", help="as for the fcuc command")
    arguments.add_argument("--out", type=Path, default=Path("outputs", "experiments"))
    return arguments


def execute(command: Callable[..., Result], session: Session, config: Config) -> Result:
    """As `fcuc.api` does, but in a session that keeps its actors."""
    set_aside(config.out, inputs_of([config]))
    return command(session, config, Place())


def watched(*arguments: str) -> tuple[float, list[float]]:
    """Run an fcuc command. Gives its seconds, and samples of all its processes' memory in MB."""
    command = [Path(sys.executable).with_name("fcuc"), *arguments]
    began, running, samples = time.monotonic(), psutil.Popen(command), []
    while running.poll() is None:
        samples.append(_resident_mb(running))
        with contextlib.suppress(psutil.TimeoutExpired):
            running.wait(2)
    return time.monotonic() - began, samples


def _resident_mb(process: psutil.Process) -> float:
    total = 0.0
    with contextlib.suppress(psutil.NoSuchProcess):
        for own in (process, *process.children(recursive=True)):
            total += own.memory_info().rss / 1e6
    return total


def stored_labels(session: Session, config: Config, purpose: str) -> Dataset:
    """Such as those for `train`, in a workspace where one model has been trained."""
    recipe = simulators(session, config).chosen
    rows, outcomes = session.store.tagged(recipe.fingerprint, purpose, MAX_BUDGET)
    if not rows:
        raise SystemExit("This workspace has no labels for these settings; run `fcuc train` first.")
    return Dataset.from_labels(decode_scenarios(rows, recipe.study.grid), outcomes)


def table(path: Path, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Print a Markdown table, and keep it."""
    lines = [header, ["---"] * len(header), *rows]
    text = "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    print(text, flush=True)
