"""Hand jobs to Ray actors, and replace the actors that die or hang."""

import logging
import pickle
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import cloudpickle
import ray
from ray.exceptions import RayError, RayTaskError

from fcuc.dynamics.protocol import SimulatorRecipe
from fcuc.errors import FcucError, SimulationError
from fcuc.labeling import actor
from fcuc.labeling.jobs import ActorLostError, Finished, Job, Queue, RaySettings

logger = logging.getLogger(__name__)

_POLL_S = 0.25
_PATIENCE_S = 30.0  # before saying that the cluster has no free CPU


@dataclass(frozen=True)
class _Starting:
    pass


@dataclass(frozen=True)
class _Building:
    recipe: SimulatorRecipe
    fingerprint: str


@dataclass(frozen=True)
class _Working:
    queue: Queue
    job: Job


_Activity = _Starting | _Building | _Working


@dataclass(eq=False)
class _Slot:
    """An actor, and the one call it is busy with."""

    handle: Any
    activity: _Activity | None = None
    answer: Any = None
    since: float = 0.0
    built: set[str] = field(default_factory=set)
    setbacks: int = 0  # starts and builds that failed in a row, in this slot

    def begin(self, activity: _Activity, call: Callable[[], Any]) -> None:
        self.answer = self.handle.call.remote(cloudpickle.dumps(call))
        self.activity, self.since = activity, time.monotonic()


class ActorPool:
    """Actors take jobs as they become ready, so one that the cluster cannot place holds up none."""

    def __init__(self, settings: RaySettings, size: int) -> None:
        self._settings = settings
        self._software = actor.describe_node().software
        self._actor_class: Any = ray.remote(num_cpus=1, scheduling_strategy="SPREAD")(actor.Actor)
        self._slots = [self._new_slot() for _ in range(size)]
        self._build_errors: dict[str, Exception] = {}  # kept for whoever wants that recipe
        self._said_waiting = False
        self.startup_seconds = 0.0

    def __len__(self) -> int:
        return len(self._slots)

    def run(self, queue: Queue) -> Iterator[Finished]:
        """Yield each job once, as it ends. The caller decides whether to retry a failure."""
        fingerprint = queue.recipe.fingerprint if queue.recipe else None
        try:
            while queue.waiting or queue.finished or self._working_on(queue):
                self._dispatch(queue, fingerprint)
                if queue.finished:
                    yield queue.finished.popleft()
                else:
                    self._wait(fingerprint)
        finally:
            if ray.is_initialized():
                for slot in self._working_on(queue):  # the caller gave up; nobody wants these
                    self._replace(slot)

    def warm_up(self, recipe: SimulatorRecipe) -> None:
        """Wait until every actor has built `recipe`."""
        fingerprint = recipe.fingerprint
        deadline = time.monotonic() + self._settings.start_timeout_s
        while cold := [slot for slot in self._slots if fingerprint not in slot.built]:
            if time.monotonic() > deadline:
                raise SimulationError(f"{len(cold)} actors were not ready in ray.start_timeout_s")
            for slot in cold:
                if slot.activity is None:
                    _begin_building(slot, recipe, fingerprint)
            self._wait(fingerprint)

    def build_ahead(self, recipe: SimulatorRecipe) -> None:
        """As `warm_up`, without waiting. An actor takes its calls in order."""
        request = cloudpickle.dumps(partial(actor.build_ahead, recipe, recipe.fingerprint))
        for slot in self._slots:
            slot.handle.call.remote(request)

    def resident_mb(self) -> list[float]:
        request = cloudpickle.dumps(actor.resident_mb)
        idle = [slot.handle for slot in self._slots if slot.activity is None]
        return [pickle.loads(ray.get(handle.call.remote(request))) for handle in idle]

    def _working_on(self, queue: Queue) -> list[_Slot]:
        return [
            slot
            for slot in self._slots
            if isinstance(slot.activity, _Working) and slot.activity.queue is queue
        ]

    def _dispatch(self, queue: Queue, fingerprint: str | None) -> None:
        idle = [slot for slot in self._slots if slot.activity is None]
        for slot in idle:
            if queue.waiting and (fingerprint is None or fingerprint in slot.built):
                job = queue.waiting[0]
                slot.begin(_Working(queue, job), job.call)
                queue.waiting.popleft()
        if queue.recipe and fingerprint:
            building = sum(isinstance(slot.activity, _Building) for slot in self._slots)
            cold = [slot for slot in idle if slot.activity is None]
            for slot in cold[: max(len(queue.waiting) - building, 0)]:
                _begin_building(slot, queue.recipe, fingerprint)

    def _wait(self, fingerprint: str | None) -> None:
        busy = [slot for slot in self._slots if slot.activity is not None]
        answers, began = [slot.answer for slot in busy], time.monotonic()
        ray.wait(answers, num_returns=1, timeout=_POLL_S)
        ready = set(ray.wait(answers, num_returns=len(answers), timeout=0)[0])
        now = time.monotonic()
        self._count_startup(busy, now - began)
        for slot in busy:
            if slot.answer in ready:
                self._collect(slot)
            elif _is_starting(slot):
                self._check_placed(now)
            elif now - slot.since > (limit_s := self._time_limit_s(slot)):
                self._fail(slot, ActorLostError(f"no answer within {limit_s:g} s"))
        if fingerprint in self._build_errors:
            raise self._build_errors.pop(fingerprint)

    def _count_startup(self, busy: list[_Slot], seconds: float) -> None:
        """Time counts as start-up in proportion to the running actors that spent it building."""
        building = sum(isinstance(slot.activity, _Building) for slot in busy)
        working = sum(isinstance(slot.activity, _Working) for slot in busy)
        self.startup_seconds += seconds * (building / (building + working) if working else 1.0)

    def _time_limit_s(self, slot: _Slot) -> float:
        if isinstance(slot.activity, _Working):
            return slot.activity.queue.timeout_s
        return self._settings.start_timeout_s

    def _check_placed(self, now: float) -> None:
        if not all(map(_is_starting, self._slots)):
            return
        waited_s = now - max(slot.since for slot in self._slots)
        if waited_s > self._settings.start_timeout_s:
            raise SimulationError(f"Ray had no free CPU for an actor in {waited_s:.0f} s")
        if waited_s > _PATIENCE_S and not self._said_waiting:
            logger.warning("Waiting for Ray to start an actor; are all its CPUs taken?")
            self._said_waiting = True

    def _collect(self, slot: _Slot) -> None:
        try:
            value = pickle.loads(ray.get(slot.answer))
        except RayTaskError as error:
            cause = error.cause if isinstance(error.cause, Exception) else RuntimeError(error.cause)
            cause.add_note(str(error))  # the actor's traceback
            self._fail(slot, cause)
            return
        except RayError as error:
            logger.debug("Lost an actor: %s", error)
            lines = str(error).strip().splitlines() or [type(error).__name__]
            self._fail(slot, ActorLostError(lines[-1] if _is_starting(slot) else lines[0]))
            return
        match slot.activity:
            case _Starting():
                self._check_software(value)
            case _Building(fingerprint=fingerprint):
                slot.built.add(fingerprint)
                slot.setbacks = 0
            case _Working(queue, job):
                queue.finished.append(Finished(job, value))
                slot.setbacks = 0
        slot.activity = slot.answer = None

    def _check_software(self, node: actor.Node) -> None:
        if self._settings.address is not None and node.software != self._software:
            raise SimulationError(
                f"Ray node {node.host} has {node.software}, but this command runs "
                f"{self._software}; install the same on every node"
            )

    def _fail(self, slot: _Slot, error: Exception) -> None:
        activity, lost = slot.activity, isinstance(error, ActorLostError)
        slot.activity = slot.answer = None
        if isinstance(activity, _Working):
            activity.queue.finished.append(Finished(activity.job, error=error))
            if lost:
                logger.warning("Replacing an actor: %s", error)
                self._replace(slot)
            return
        if isinstance(activity, _Building) and isinstance(error, FcucError) and not lost:
            self._build_errors[activity.fingerprint] = error
            return
        fresh, cause = self._replace(slot), f"{type(error).__name__}: {error}"
        if slot.setbacks + 1 < self._settings.attempts:
            fresh.setbacks = slot.setbacks + 1
        elif isinstance(activity, _Building):
            failure = SimulationError(f"cannot build the {activity.recipe.name} simulator: {cause}")
            failure.__cause__ = error
            self._build_errors[activity.fingerprint] = failure
        else:
            raise SimulationError(f"cannot start an actor; is fcuc on every node? {cause}")

    def _replace(self, slot: _Slot) -> _Slot:
        ray.kill(slot.handle)
        fresh = self._slots[self._slots.index(slot)] = self._new_slot()
        return fresh

    def _new_slot(self) -> _Slot:
        slot = _Slot(self._actor_class.remote())
        slot.begin(_Starting(), actor.describe_node)
        return slot


def _is_starting(slot: _Slot) -> bool:
    return isinstance(slot.activity, _Starting)


def _begin_building(slot: _Slot, recipe: SimulatorRecipe, fingerprint: str) -> None:
    slot.begin(_Building(recipe, fingerprint), partial(actor.build, recipe, fingerprint))
