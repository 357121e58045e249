"""What one command, or all trials of a sweep, share: the workspace and the actors."""

import logging
import tempfile
import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

from fcuc.errors import InputError, StorageError
from fcuc.grid.readers.study import load_study
from fcuc.grid.study import Study
from fcuc.labeling.store import LabelStore
from fcuc.labeling.workers import Workers
from fcuc.pipeline.config import Config
from fcuc.pipeline.logged_config import LOGGED_CONFIG
from fcuc.pipeline.overrides import as_plain, as_yaml

if TYPE_CHECKING:  # MLflow is slow to import, and `init`, `check` and `simulate` need none of it
    from fcuc.tracking.registry import Registry
    from fcuc.tracking.run import Run
    from fcuc.tracking.tracker import Tracker

logger = logging.getLogger(__name__)
_Value = TypeVar("_Value")
_ALWAYS_LOGGED = ("study", "seed", "limits", "simulator")


@dataclass(frozen=True)
class Place:
    """Where a command's run goes in MLflow: on its own, or into a sweep's trial."""

    name: str | None = None
    run: "Run | None" = None  # open already, and ended by whoever opened it


class Session:
    """Nothing is started or created until it is needed."""

    def __init__(self, config: Config) -> None:
        self.workspace = _folder(config.workspace)
        self.workers = Workers(config.ray, config.workers)
        self._remembered: dict[Hashable, Any] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.workers.__exit__()

    @cached_property
    def store(self) -> LabelStore:
        return LabelStore(self.workspace)

    @cached_property
    def tracker(self) -> "Tracker":
        from fcuc.tracking.tracker import Tracker

        return Tracker(self.workspace)

    @cached_property
    def registry(self) -> "Registry":
        from fcuc.tracking.registry import Registry

        return Registry(self.tracker)

    def once(self, key: Hashable, make: Callable[[], _Value]) -> _Value:
        if key not in self._remembered:
            self._remembered[key] = make()
        return self._remembered[key]

    def remember(self, key: Hashable, value: object) -> None:
        self._remembered[key] = value

    def study(self, config: Config) -> Study:
        files = (config.study, config.forecast, config.units, config.battery_scale)
        study = self.once(("study", *files, config.start, config.periods), lambda: study_of(config))
        self.once(("notes", config.study), lambda: _mention_notes(study))
        for warning in study.warnings:
            self.once(("warning", warning), partial(logger.warning, warning))
        return study

    @contextmanager
    def run(
        self, config: Config, command: str, sections: tuple[str, ...], place: Place
    ) -> Iterator["Run"]:
        """An MLflow run with the whole config, and the `sections` that matter as parameters."""
        study = self.study(config)
        name = place.name or f"{command} {study.name}"
        with nullcontext(place.run) if place.run else self.tracker.run(name) as run:
            run.set_tags({"command": command})
            annotate(run, config)
            plain: dict[str, Any] = as_plain(config) | {"study": study.name}
            plain["limits"]["nadir_hz"] = config.limits.nadir_on(study.grid.frequency_hz)
            params = {key: plain[key] for key in (*_ALWAYS_LOGGED, *sections)}
            run.log_params(params | {"contingencies": config.counted_losses})
            run.log_text(as_yaml(config), LOGGED_CONFIG)
            yield run
        if command == "schedule":
            forecast = Path(config.forecast).name if config.forecast else "The study's forecast"
            self.registry.record_schedule(run.id, f"{forecast}, security={config.security.mode}")
        elif command == "backtest":
            self.registry.record_schedule(run.id, f"Backtest, security={config.security.mode}")


def annotate(run: "Run", config: Config) -> None:
    """Add the user's tags and notes."""
    if config.tags:
        run.set_tags(config.tags)
    if config.notes:
        run.add_note(config.notes)


def study_of(config: Config) -> Study:
    """The study, with the forecast that the config asks for."""
    study = load_study(
        config.study,
        config.forecast,
        config.units,
        battery_scale=config.battery_scale,
        start=config.start,
        periods=config.periods,
    )
    config.limits.on_grid(study.grid)
    return study


def output_folder(config: Config, command: str) -> Path:
    """`out`, or a new folder in the workspace. Made now, so that a bad one costs no work."""
    folder = _folder(config.out) if config.out else _folder(config.workspace) / "outputs"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if config.out:
            return folder
        return Path(tempfile.mkdtemp(prefix=time.strftime(f"%Y%m%d-%H%M%S-{command}-"), dir=folder))
    except OSError as error:
        raise StorageError(f"{folder}: cannot make the folder: {error.strerror}") from error


def _mention_notes(study: Study) -> None:
    if study.notes:
        logger.info(
            "Note: some of %s's case data was corrected, defaulted or left out; "
            "`fcuc check` lists what",
            study.name,
        )


def _folder(name: str) -> Path:
    try:
        return Path(name).expanduser().absolute()
    except RuntimeError as error:
        raise InputError(f"{name}: no such home folder; is a / missing after the ~?") from error
