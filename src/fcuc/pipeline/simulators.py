"""The simulators that a command labels, searches and verifies with."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from fcuc.dynamics.diagnosis import require_steady_start
from fcuc.dynamics.outcome import Outcome, Status, Trajectory
from fcuc.dynamics.protocol import Labeler
from fcuc.dynamics.recipe import STOCK, Recipe, choose_recipe
from fcuc.grid.scenarios import Scenarios
from fcuc.labeling.labeler import StoredLabeler
from fcuc.labeling.progress import progress
from fcuc.pipeline.closest_calls import ClosestCalls, trips_in_full
from fcuc.pipeline.config import Config
from fcuc.pipeline.session import Session
from fcuc.security.verification import FEW_TRIPS

REPAIR, SCORING = "repair", "scoring"  # what a search's labels are stored for
_CALM_DROP_HZ = 2.0
_ALONE = 0


@dataclass(frozen=True, eq=False)
class Simulators:
    session: Session
    chosen: Recipe
    side_by_side: bool
    closest_calls: ClosestCalls
    repeated: Literal["auto", "all", "closest"]  # the trips that stock ANDES runs for a verdict
    periods: int
    purpose: str = REPAIR

    @property
    def is_slow(self) -> bool:
        return self.chosen.name == STOCK

    def with_step(self, step_s: float) -> "Simulators":
        settings = replace(self.chosen.settings, step_s=step_s)
        return replace(self, chosen=replace(self.chosen, settings=settings))

    def fast(self, purpose: str, description: str) -> StoredLabeler:
        return self._labeler(self.chosen, purpose, description)

    def stock(self, purpose: str, description: str, horizons: int = _ALONE) -> StoredLabeler:
        """Trips that will run for about that many horizons go side by side."""
        recipe = replace(self.chosen, name=STOCK, side_by_side=horizons != _ALONE)
        return self._labeler(replace(recipe, horizons=max(horizons, 1)), purpose, description)

    def for_search(self) -> Labeler:
        return self.reference if self.is_slow else self.fast(self.purpose, "Simulating trips")

    @property
    def screen(self) -> Labeler | None:
        """For work that is worth doing only if it is quick."""
        return None if self.is_slow else self.for_search()

    def build_ahead(self) -> None:
        """Let the actors build the simulator while this process does other work."""
        if not self.is_slow:
            self.session.workers.build_ahead(self.chosen)

    def trace(self, scenario: Scenarios) -> Trajectory | None:
        if self.is_slow:
            return self.chosen.build().trace(scenario)[1]
        return self.session.workers.trace(self.chosen, scenario)

    def reference(self, scenarios: Scenarios) -> list[Outcome]:
        """Stock ANDES on every row, or on the closest calls at each operating point."""
        fast = self.for_search()
        stock = partial(self._in_stock, fast=fast, purpose="verification", doing="Verifying")
        if self._repeats_all(scenarios):
            return stock(scenarios)
        return self.closest_calls.judge(scenarios, fast, stock)

    def _repeats_all(self, scenarios: Scenarios) -> bool:
        if self.is_slow or self.repeated == "all":
            return True
        return self.repeated == "auto" and trips_in_full(scenarios, self.periods) <= FEW_TRIPS

    def auditor(self, scenarios: Scenarios) -> list[Outcome]:
        return self._in_stock(scenarios, self.fast("audit", "Auditing"), "audit", "Auditing")

    def _in_stock(
        self, scenarios: Scenarios, fast: Labeler, purpose: str, doing: str
    ) -> list[Outcome]:
        """`fast` only says which trips can share a run."""
        horizons = np.full(len(scenarios), int(self.side_by_side))
        if self.side_by_side and not self.is_slow:
            horizons = np.array([self._horizons_if_calm(hint) for hint in fast(scenarios)], int)
        outcomes: dict[int, Outcome] = {}
        with progress(len(scenarios)):
            for count in np.unique(horizons).tolist():
                rows = np.flatnonzero(horizons == count)
                labeler = self.stock(purpose, f"{doing} in stock ANDES", count)
                labeler.keeps_failures = False  # a passing fault must not fail a schedule for good
                outcomes.update(zip(rows.tolist(), labeler(scenarios[rows]), strict=True))
        return [outcomes[row] for row in range(len(scenarios))]

    def _horizons_if_calm(self, hint: Outcome) -> int:
        lowest_hz = self.chosen.study.grid.frequency_hz - _CALM_DROP_HZ
        if hint.status is not Status.STABLE or (hint.nadir_hz or 0) <= lowest_hz:
            return _ALONE
        return max(round(hint.end_time_s / self.chosen.settings.horizon_s), 1)

    def _labeler(self, recipe: Recipe, purpose: str, description: str) -> StoredLabeler:
        return StoredLabeler(recipe, self.session.store, self.session.workers, purpose, description)


def simulators(session: Session, config: Config) -> Simulators:
    study, settings = session.study(config), config.simulation

    def choose() -> Recipe:
        require_steady_start(study, settings)
        return choose_recipe(study, settings, config.simulator.name)

    key = ("recipe", *study.identity.items(), settings, config.simulator.name)
    repeated = config.simulator.reference
    return Simulators(
        session,
        session.once(key, choose),
        config.simulator.side_by_side,
        ClosestCalls(config.limits.on_grid(study.grid), config.audit.tolerance_hz, config.seed),
        "all" if repeated == "auto" and config.schedule else repeated,
        study.forecast.periods,
    )
