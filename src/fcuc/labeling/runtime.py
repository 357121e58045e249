"""Start a private Ray instance on loopback, or join an existing cluster."""

import contextlib
import logging
import os
import secrets
import signal
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from unittest import mock

from fcuc.errors import InputError, SimulationError, StorageError
from fcuc.files import cache_folder
from fcuc.labeling.janitor import janitor_for

_LONGEST_TEMP_ROOT = 20  # Ray adds some 85 characters, and a socket's path may have 107
_OBJECT_STORE_BYTES = 256 * 2**20
_LOOPBACK_ONLY = "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"  # at 0, on Linux too


@contextlib.contextmanager
def embedded_ray(cpus: int | None) -> Iterator[None]:
    """A Ray instance that listens on loopback only, contacts nobody and leaves nothing behind."""
    with contextlib.ExitStack() as stack:
        try:
            folder = _make_scratch_folder()
            announce_started = stack.enter_context(janitor_for(folder))
            variables = private_environment(folder)
        except OSError as error:
            raise StorageError(f"cannot set up a temporary folder for Ray: {error}") from error
        with _environment(variables), _without_monitors():
            _init(
                stack,
                loopback=True,
                address="local",
                num_cpus=cpus,
                num_gpus=0,
                resources={"TPU": 0},  # on finding one, Ray asks Google's metadata server about it
                include_dashboard=False,
                object_store_memory=_OBJECT_STORE_BYTES,
                _temp_dir=str(folder),
            )
        announce_started()
        yield


@contextlib.contextmanager
def existing_cluster(address: str) -> Iterator[None]:
    """Join the cluster whose head is at `host:port`, or the one on this machine (`auto`)."""
    host, _, port = address.rpartition(":")
    host = host.strip("[]")
    if address != "auto":
        try:  # Ray itself would keep trying for minutes
            socket.create_connection((host, int(port)), timeout=10).close()
        except OSError as error:
            raise InputError(f"ray.address={address}: no cluster answers: {error}") from error
    with contextlib.ExitStack() as stack:
        with _environment({"RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0"}):
            _init(stack, loopback=host in ("127.0.0.1", "::1"), address=address)
        yield


def private_environment(folder: Path) -> dict[str, str]:
    """Make `folder` Ray's home, and give the variables that keep Ray's processes to themselves."""
    # Without this file Ray asks the cloud metadata addresses who hosts it, statistics on or off.
    (folder / "ray_bootstrap_config.yaml").write_text("{}\n")
    return {
        "HOME": str(folder),
        _LOOPBACK_ONLY: "0",
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "nowhere",  # some heads report even that statistics are off
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # would copy the current folder and reinstall
        # Loopback is open to every user of the machine, and Ray runs whatever it is sent.
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        # What would otherwise move with the home folder.
        "FCUC_CACHE": str(cache_folder()),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or str(Path.home() / ".cache"),
        "PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path),
    }


def _init(stack: contextlib.ExitStack, loopback: bool, **options: Any) -> None:
    import ray
    from ray._private import ray_constants, worker
    from ray._raylet import AuthenticationTokenLoader, Config  # type: ignore[attr-defined]
    from ray.job_config import JobConfig

    if ray.is_initialized():
        raise SimulationError("Ray already runs in this process: share one Workers, or close it")
    # Ray reads these once in a process, which may have been before our variables were set.
    ray_constants.ENABLE_RAY_CLUSTER = not loopback
    ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = False
    Config.initialize("")
    AuthenticationTokenLoader.instance().reset_cache()
    worker._worker_logs_enabled = False  # or news of a dead actor lands on standard output

    on_terminate = signal.getsignal(signal.SIGTERM)
    stack.callback(ray.shutdown, wait_for_processes=True)
    try:
        ray.init(
            logging_level=logging.CRITICAL,
            log_to_driver=False,
            # Keeps the current folder, which may hold anyone's files, off the actors' import path.
            job_config=JobConfig(_client_job=True),
            **options,
        )
    except Exception as error:  # Ray raises plain Exception, among others
        cause = f" ({error.__cause__})" if error.__cause__ else ""
        raise SimulationError(f"cannot start Ray ({options['address']}): {error}{cause}") from error
    finally:
        if on_terminate is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, on_terminate)


@contextlib.contextmanager
def _without_monitors() -> Iterator[None]:
    """Leave out the autoscaler, the log reader and the statistics server, which only cost time.

    `ray.init` has no option for these.
    """
    from ray._private.node import Node

    unwanted = ("start_monitor", "start_log_monitor", "start_api_server")
    with mock.patch.multiple(Node, **dict.fromkeys(unwanted, mock.DEFAULT)):
        yield


@contextlib.contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    before = dict(os.environ)
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


def _make_scratch_folder() -> Path:
    root = tempfile.gettempdir()
    if len(os.fsencode(root)) > _LONGEST_TEMP_ROOT:
        root = "/tmp"
    return Path(tempfile.mkdtemp(prefix="fcuc-ray-", dir=root))
