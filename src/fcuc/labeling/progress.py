"""Progress of long labelling: a bar on a terminal, an occasional line elsewhere."""

import contextlib
import logging
import sys
import threading
import time
from collections.abc import Iterator
from contextvars import ContextVar

from tqdm import tqdm

logger = logging.getLogger(__name__)

BAR_DELAY_S = 2.0
LINE_INTERVAL_S = 30.0


class Progress:
    """Counts the labels that have to be simulated. Short work shows nothing."""

    def __init__(self, total: int) -> None:
        self.description = "Labelling"
        self._total, self._done = total, 0
        self._last_line = time.monotonic()
        self._first: tuple[float, int] | None = None  # the pace is taken from here, after start-up
        self._bar = tqdm(
            total=total,
            unit=" labels",
            file=sys.stderr,
            disable=None,  # unless it is a terminal
            delay=BAR_DELAY_S,
            leave=False,
            dynamic_ncols=True,
            smoothing=0.05,
        )
        self._closed = threading.Event()
        threading.Thread(target=self._show_life, daemon=True).start()

    def skip(self, count: int) -> None:
        """Leave out labels that were stored already: they say nothing about the time left."""
        self._total -= count
        self._bar.total = self._total

    def advance(self, count: int) -> None:
        self._done += count
        self._bar.set_description(self.description, refresh=False)
        self._bar.update(count)
        now = time.monotonic()
        if self._first is None:
            self._first = now, self._done
        elif self._bar.disable and now - self._last_line >= LINE_INTERVAL_S:
            since, done_then = self._first
            left_s = (self._total - self._done) * (now - since) / (self._done - done_then)
            left = tqdm.format_interval(left_s)
            logger.info("%s: %d of %d, %s left", self.description, self._done, self._total, left)
            self._last_line = now

    def _show_life(self) -> None:
        """One batch of stock ANDES can take minutes, with nothing to count meanwhile."""
        seen = 0
        while not self._closed.wait(LINE_INTERVAL_S):
            if seen == self._done:
                self._bar.clear()
                logger.info("%s: %d of %d, still running", self.description, seen, self._total)
            seen = self._done

    def close(self) -> None:
        self._closed.set()
        self._bar.close()


_current: ContextVar[Progress | None] = ContextVar("progress", default=None)


@contextlib.contextmanager
def progress(total: int) -> Iterator[Progress]:
    """Inside another such block this joins it, so that many short rounds share one bar."""
    if outer := _current.get():
        yield outer
        return
    with contextlib.closing(Progress(total)) as own:
        token = _current.set(own)
        try:
            yield own
        finally:
            _current.reset(token)
