"""The cores that a command works on: Ray actors, started when first needed."""

import contextlib
import logging
import math
import operator
import os
import time
from bisect import insort
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Self, TypeVar

import numpy as np

from fcuc.dynamics.outcome import Outcome, Status, Trajectory
from fcuc.dynamics.protocol import SimulatorRecipe
from fcuc.errors import FcucError, SimulationError
from fcuc.grid.scenarios import Scenarios
from fcuc.labeling import actor, runtime
from fcuc.labeling.jobs import ActorLostError, Job, Queue, RaySettings

if TYPE_CHECKING:
    from fcuc.labeling.pool import ActorPool

logger = logging.getLogger(__name__)

Item = TypeVar("Item")
Result = TypeVar("Result")
Labels = tuple[Sequence[int], list[Outcome]]  # rows of the input, and their outcomes

MAX_WORKERS = 1024
_HOPELESS_SAMPLES = 8  # given up before any succeeds: the fault is then not in the samples


class Workers:
    """A context manager. `workers=None` takes every core of the machine, or of the cluster."""

    def __init__(self, settings: RaySettings | None = None, workers: int | None = None) -> None:
        self._settings = settings or RaySettings()
        self._workers = workers
        self._stack = contextlib.ExitStack()
        self._pool: ActorPool | None = None
        self._startup_seconds = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._startup_seconds, self._pool = self.startup_seconds, None
        self._stack.close()

    @property
    def startup_seconds(self) -> float:
        """Time spent so far on starting Ray and its actors and on building simulators."""
        return self._startup_seconds + (self._pool.startup_seconds if self._pool else 0.0)

    @property
    def count(self) -> int:
        """How many actors there are. Asking starts them."""
        return len(self._started_pool())

    def warm_up(self, recipe: SimulatorRecipe) -> None:
        """Have every actor build `recipe` now, so that what follows can be timed alone."""
        self._started_pool().warm_up(recipe)

    def build_ahead(self, recipe: SimulatorRecipe) -> None:
        self._started_pool().build_ahead(recipe)

    def trace(self, recipe: SimulatorRecipe, scenario: Scenarios) -> Trajectory | None:
        """None if the run never started, or if its actor failed."""
        job = Job(partial(actor.trace, recipe.fingerprint, scenario), (0,))
        (done,) = self._started_pool().run(
            Queue(deque([job]), recipe, self._settings.batch_timeout_s)
        )
        trajectory: Trajectory | None = done.value
        return trajectory

    def resident_mb(self) -> list[float]:
        """The resident memory of each idle actor."""
        return self._pool.resident_mb() if self._pool else []

    def simulate(self, recipe: SimulatorRecipe, scenarios: Scenarios) -> Iterator[Labels]:
        """Yield outcomes as they arrive, each row once.

        A batch that fails is redone one sample at a time, which finds the culprit with fewer
        restarts than halving would. A sample that keeps failing gets `SIMULATOR_FAILURE`.
        """
        if not len(scenarios):
            return
        pool, fingerprint = self._started_pool(), recipe.fingerprint

        def job_for(rows: Sequence[int], failures: int = 0) -> Job:
            return Job(partial(actor.label, fingerprint, scenarios[rows]), tuple(rows), failures)

        batches = split_evenly(len(scenarios), recipe.batch_size, len(pool))
        queue = Queue(deque(map(job_for, batches)), recipe, self._settings.batch_timeout_s)
        given_up: list[Labels] = []  # held back until the simulator is known to work at all
        works = False
        for done in pool.run(queue):
            rows, failures = done.job.positions, done.job.failures + 1
            if done.error is None:
                works = True
                yield rows, done.value
            elif isinstance(done.error, FcucError) and not isinstance(done.error, ActorLostError):
                raise done.error
            elif len(rows) > 1 or failures < self._settings.attempts:
                queue.waiting.extendleft(job_for([row], failures) for row in reversed(rows))
            else:
                detail = f"{type(done.error).__name__}: {done.error}"
                logger.warning("Skipping a sample that failed %d times: %s", failures, detail)
                given_up.append((rows, [Outcome(Status.SIMULATOR_FAILURE, detail=detail)]))
                if len(given_up) >= _HOPELESS_SAMPLES:
                    raise SimulationError(
                        f"the {recipe.name} simulator fails on every sample: {detail}"
                    ) from done.error
            while works and given_up:
                yield given_up.pop()
        yield from given_up

    def map(
        self,
        function: Callable[[Item], Result],
        items: Iterable[Item],
        timeout_s: float = math.inf,
        next_item: Callable[[int], Item | None] = lambda _: None,
    ) -> Iterator[tuple[int, Result | Exception]]:
        """Yield each item's position with what the call returned or raised, as the calls end.

        A call whose actor dies is tried again. One that raises is not. After each result,
        `next_item` may give another item for the same position. Those furthest behind go first.
        """
        jobs = deque(Job(partial(function, item), (index,)) for index, item in enumerate(items))
        if not jobs:
            return
        queue, ended = Queue(jobs, timeout_s=timeout_s), [0] * len(jobs)
        for done in self._started_pool().run(queue):
            failures = done.job.failures + 1
            if isinstance(done.error, ActorLostError) and failures < self._settings.attempts:
                queue.waiting.appendleft(replace(done.job, failures=failures))
            else:
                (position,) = done.job.positions
                yield position, done.value if done.error is None else done.error
                ended[position] += 1
                if (item := next_item(position)) is not None:
                    job = Job(partial(function, item), (position,))
                    insort(queue.waiting, job, key=lambda job: ended[job.positions[0]])

    def run_all(self, jobs: Sequence[Callable[[], Result]]) -> list[Result]:
        """Their results in order. The first failure is raised."""
        results = {}
        for position, result in self.map(operator.call, jobs):
            if isinstance(result, Exception):
                raise result
            results[position] = result
        return [results[position] for position in range(len(jobs))]

    def _started_pool(self) -> "ActorPool":
        if self._pool is None:
            began, address = time.monotonic(), self._settings.address
            self._stack.enter_context(
                runtime.embedded_ray(self._workers)
                if address is None
                else runtime.existing_cluster(address)
            )
            from fcuc.labeling.pool import ActorPool  # imports Ray, which is slow

            self._pool = ActorPool(self._settings, self._workers or self._cores())
            self._startup_seconds += time.monotonic() - began
        return self._pool

    def _cores(self) -> int:
        import ray

        cores = int(ray.cluster_resources().get("CPU", 1))
        if self._settings.address is None and hasattr(os, "sched_getaffinity"):
            cores = min(cores, len(os.sched_getaffinity(0)))  # Ray heeds quotas but not affinity
        return min(max(cores, 1), MAX_WORKERS)


def split_evenly(count: int, batch_size: int, actors: int) -> list[list[int]]:
    """Batches of nearly equal size, none above `batch_size`, and as many for each actor."""
    batches = min(count, actors * math.ceil(count / (batch_size * actors)))
    return [rows.tolist() for rows in np.array_split(np.arange(count), batches)]
