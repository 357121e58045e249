"""Keep a schedule that has no verdict yet, so that an interruption does not lose it."""

import logging
from pathlib import Path

from fcuc.errors import StorageError
from fcuc.files import write_atomically
from fcuc.grid.schedule import Schedule
from fcuc.grid.study import Study
from fcuc.reporting.schedule_table import write_schedule

logger = logging.getLogger(__name__)

MARKER_FILE = "UNVERIFIED.txt"
MARKER_HEADLINE = "schedule.csv has not been verified"
_MARKER = (
    f"{MARKER_HEADLINE}: the command that wrote it has not finished. Do not run it as it is.\n"
    "`fcuc verify schedule=FILE`, with the same study and settings, gives a verdict.\n"
)


def write_unverified(out: Path, study: Study, schedule: Schedule) -> None:
    """The marker comes first, so that the schedule never stands without it or a summary."""
    write_atomically(out / MARKER_FILE, _MARKER)
    write_schedule(out / "schedule.csv", study.grid, study.forecast, schedule)
    logger.info("The schedule, not yet verified, is in %s", out / "schedule.csv")


def remove_marker(out: Path) -> None:
    try:
        (out / MARKER_FILE).unlink(missing_ok=True)
    except OSError as error:
        raise StorageError(f"{out / MARKER_FILE}: cannot remove: {error.strerror}") from error
