"""Move an earlier command's files out of a reused `out`, so that none passes for a new result."""

import json
import logging
import os
import re
import shutil
import tempfile
import time
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from fcuc.errors import InputError, StorageError
from fcuc.grid.readers.study_bases import read_with_bases
from fcuc.pipeline.config import Config
from fcuc.pipeline.result import SUMMARY_FILE
from fcuc.pipeline.unverified import MARKER_FILE, MARKER_HEADLINE

logger = logging.getLogger(__name__)

_FIGURE = rb"(?s)\A\x89PNG.{,80}Software\0Matplotlib"
_PDF_FIGURE = rb"(?s)\A%PDF.*/Creator \(Matplotlib"
# A user's file may have any of these names, so ours are known by their content too.
# The summary is first: it must never stand beside only a part of its files.
_MARKS = {
    SUMMARY_FILE: rb'"format_version": \d+\n}\n\Z',
    "verification.csv": rb"\Aperiod,tripped_unit,.*,format_version[,\n]",
    "report.html": rb'<header id="verdict"',
    "schedule.csv": rb"\Aperiod,unit,.*,format_version[,\n]",
    "schedule.xlsx": rb"fcuc schedule, format \d+\Z",
    MARKER_FILE: re.escape(MARKER_HEADLINE.encode()),
    "units_next.csv": rb"\Aunit,bus,.*,must_run,initial_h,initial_p_mw[,\n]",
    "days.csv": rb"\Adate,cost,.*,format_version[,\n]",
    "prices.csv": rb"\Aperiod,energy_per_mwh,.*,format_version[,\n]",
    "sensitivity.csv": rb"\Aassumption,secure_periods,.*,format_version[,\n]",
    "labels.csv": rb"\Asample,status,.*,format_version[,\n]",
    "trajectory.csv": rb"\Atime_s(,.*_hz)\n",
    "voltages.csv": rb"\Atime_s(,.*_pu)\n",
    "rotor_angles.csv": rb"\Atime_s(,.*_deg)\n",
    "ranking.csv": rb"\Arank,setting,trials,",
    "trials.csv": rb"\Atrial,.*,format_version[,\n]",
    **dict.fromkeys(("curves.csv", "learning_curves.csv"), rb"\Acurve,against,x,metric,"),
    **dict.fromkeys(("ranking.pdf", "curves.pdf", "learning_curves.pdf"), _PDF_FIGURE),
    **dict.fromkeys(("overview.png", "accuracy.png", "sampling.png", "ranking.png"), _FIGURE),
    **dict.fromkeys(("learning_curves.png", "cost_of_security.png"), _FIGURE),
    "cases/[0-9]*_*.json": rb'\A{"_config": \[{"section"',
}
_WITH_A_SCHEDULE = ("units_next.csv", "schedule.xlsx", MARKER_FILE)
_FILE_KEYS = ("study", "forecast", "units", "schedule", "commitment", "actual", "case", "dyr")


def inputs_of(configs: Iterable[Config]) -> set[Path]:
    """The files that commands with these settings would read."""
    return _inputs((key, getattr(config, key)) for config in configs for key in _FILE_KEYS)


def set_aside(out: str | Path | None, inputs: Collection[Path], trials: int = 0) -> None:
    """Move fcuc's files to a new folder in `out/earlier`. Nothing is deleted.

    `inputs` are copied instead. A sweep's first `trials` folders stay, so that it can resume.
    """
    if out is None:
        return
    folder = Path(os.path.expanduser(out))  # noqa: PTH111 (an unknown home is refused later)
    files = _our_files(folder)
    for number in range(trials, _trial_count(folder)):
        files += _our_files(folder / str(number))
    staying = {path for path in files if _real(path) in inputs}
    # These belong to the schedule, and `verify` does not write them again.
    schedules = [path for path in staying if path.name == "schedule.csv"]
    staying |= {path.with_name(name) for path in schedules for name in _WITH_A_SCHEDULE}
    if staying.issuperset(files):
        return
    try:
        (folder / "earlier").mkdir(exist_ok=True)
        aside = tempfile.mkdtemp(prefix=time.strftime("%Y%m%d-%H%M%S-"), dir=folder / "earlier")
        for path in files:
            target = aside / path.relative_to(folder)
            target.parent.mkdir(parents=True, exist_ok=True)
            if path in staying:
                shutil.copy2(path, target)
            else:
                shutil.move(path, target)
    except OSError as error:
        raise StorageError(
            f"{folder}: cannot move the earlier command's files aside: {error.strerror or error}"
        ) from error
    logger.info("The earlier command's files are now in %s", aside)


@contextmanager
def setting_aside_if_refused(overrides: Sequence[str]) -> Iterator[None]:
    """Settings that are refused give no `Config`, so `out` is then taken from their text."""
    try:
        yield
    except InputError:
        pairs = (override.lstrip("+").partition("=") for override in overrides)
        given = {key: text.strip("'\"") for key, _, text in pairs}
        # Any value may name an input file, since its key may be the misspelt one.
        named = [(key, name) for key, text in given.items() for name in (text, *text.split(","))]
        if given.get("out", "") not in ("", "null"):
            set_aside(given["out"], _inputs(named))
        raise


def _inputs(named: Iterable[tuple[str, str | None]]) -> set[Path]:
    paths = []
    for key, name in set(named):
        if name:
            paths.append(path := Path(name))
            if key == "study":
                with suppress(InputError):  # a bundled study, or a fault that the command reports
                    spec = read_with_bases(path)
                    paths += [path.parent / file for file in (spec.case, spec.units, spec.forecast)]
    return set(map(_real, paths))


def _real(path: Path) -> Path:
    with suppress(OSError, RuntimeError, ValueError):  # a loop of links, or an impossible name
        return path.resolve()
    return path


def _our_files(folder: Path) -> list[Path]:
    found = []
    for pattern, mark in _MARKS.items():
        with suppress(OSError):  # a folder that cannot be used is refused later
            found += [path for path in folder.glob(pattern) if _has_mark(path, mark)]
    return found


def _has_mark(path: Path, mark: bytes) -> bool:
    with suppress(OSError):
        return path.is_file() and re.search(mark, path.read_bytes()) is not None
    return False


def _trial_count(folder: Path) -> int:
    """Only a sweep's summary tells its numbered folders from the user's."""
    if _has_mark(folder / SUMMARY_FILE, _MARKS[SUMMARY_FILE]):
        with suppress(OSError, ValueError, KeyError, TypeError):
            return len(json.loads((folder / SUMMARY_FILE).read_bytes())["trials"])
    return 0
