"""A small process that outlives a killed command just long enough to clean up after its Ray.

The kernel ends Ray's main processes with the command. Their agents would linger for a minute,
trying to report the loss, and the scratch folder would stay for good.
"""

import contextlib
import os
import select
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import psutil


@contextlib.contextmanager
def janitor_for(folder: Path) -> Iterator[Callable[[], object]]:
    """Enter before Ray starts in `folder`, and call the result once it has."""
    command = [sys.executable, "-P", "-m", __name__, str(folder), str(os.getpid())]
    # Its own session shields it from Ctrl-C. Its input closes however this process ends.
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, start_new_session=True
    ) as janitor:
        assert janitor.stdin is not None
        pipe = janitor.stdin.fileno()
        yield lambda: os.write(pipe, b"\n")


def _ray_processes(folder: str, command_pid: int) -> set[psutil.Process]:
    """The command's children that work in `folder`, with their own descendants."""
    found = set()
    with contextlib.suppress(psutil.Error):
        for child in psutil.Process(command_pid).children():
            with contextlib.suppress(psutil.Error):
                if child.pid != os.getpid() and folder in " ".join(child.cmdline()):
                    found |= {child, *child.children(recursive=True)}
    return found


def _watch(folder: str, command_pid: int) -> None:
    processes: set[psutil.Process] = set()
    starting = True
    while starting:
        starting = not select.select([sys.stdin], [], [], 0.1)[0]
        processes |= _ray_processes(folder, command_pid)
    sys.stdin.read()
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.kill()  # psutil makes sure that the id has not been reused
    for _ in range(3):  # a dying process may still add a log
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _watch(sys.argv[1], int(sys.argv[2]))
