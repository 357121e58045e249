"""Carry losses into a run while another thread or process is still training."""

import contextlib
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence

from fcuc.errors import StorageError
from fcuc.tracking.run import Run

_INTERVAL_S = 2.0


@contextlib.contextmanager
def relaying(run: Run, read: Callable[[], Mapping[str, Sequence[float]]]) -> Iterator[None]:
    """`read` gives the curves so far."""
    over = threading.Event()

    def relay() -> None:
        while not over.wait(_INTERVAL_S):
            with contextlib.suppress(StorageError):  # a lasting fault shows when training ends
                run.extend_curves(read())

    thread = threading.Thread(target=relay, daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()
