"""What runs inside a Ray actor."""

import gc
import hashlib
import os
import pickle
import socket
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import cloudpickle
import psutil
import threadpoolctl

from fcuc.dynamics.outcome import Outcome, Trajectory
from fcuc.dynamics.protocol import Simulator, SimulatorRecipe
from fcuc.grid.scenarios import Scenarios

_THREAD_VARIABLES = ("OMP", "OPENBLAS", "MKL", "NUMBA")  # torch follows OMP

_simulators: dict[str, Simulator] = {}  # by recipe fingerprint; an actor is a process of its own


class Actor:
    def __init__(self) -> None:
        os.environ.update({f"{name}_NUM_THREADS": "1" for name in _THREAD_VARIABLES})
        threadpoolctl.threadpool_limits(1)  # for the libraries that are loaded already
        gc.set_threshold(
            100_000
        )  # imports, ANDES and pricing make many objects, and little garbage

    def call(self, request: bytes) -> bytes:
        """Run a pickled call.

        Left to itself Ray would pass arrays as read-only views of its shared memory, which numba
        compiles for separately and which vanish when Ray stops.
        """
        return cloudpickle.dumps(pickle.loads(request)())


@dataclass(frozen=True)
class Node:
    host: str
    software: str


def describe_node() -> Node:
    """Names the code that decides a label, which a version number alone would not."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for layer in ("grid", "dynamics"):
        for path in sorted((package / layer).rglob("*.py")):
            digest.update(path.read_bytes())
    software = f"fcuc {version('fcuc')} ({digest.hexdigest()[:8]}) with ANDES {version('andes')}"
    return Node(socket.gethostname(), software)


def build(recipe: SimulatorRecipe, fingerprint: str) -> None:
    if fingerprint not in _simulators:
        _simulators[fingerprint] = recipe.build()


def built(recipe: SimulatorRecipe) -> Simulator:
    """For a job that runs the simulator itself."""
    build(recipe, recipe.fingerprint)
    return _simulators[recipe.fingerprint]


def build_ahead(recipe: SimulatorRecipe, fingerprint: str) -> None:
    with suppress(Exception):  # `build` will meet it again, with a caller to tell
        build(recipe, fingerprint)


def trace(fingerprint: str, scenario: Scenarios) -> Trajectory | None:
    return _simulators[fingerprint].trace(scenario)[1]


def label(fingerprint: str, scenarios: Scenarios) -> list[Outcome]:
    outcomes = _simulators[fingerprint].label(scenarios)
    if len(outcomes) != len(scenarios):
        raise RuntimeError(f"{len(outcomes)} outcomes for {len(scenarios)} scenarios")
    return outcomes


def resident_mb() -> float:
    return psutil.Process().memory_info().rss / 1e6
