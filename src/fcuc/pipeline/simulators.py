"""The simulators that a command labels, searches and verifies with."""

from dataclasses import dataclass, replace

import numpy as np

from fcuc.dynamics.diagnosis import require_steady_start
from fcuc.dynamics.outcome import Outcome, Status, Trajectory
from fcuc.dynamics.protocol import Labeler
from fcuc.dynamics.recipe import STOCK, Recipe, choose_recipe
from fcuc.grid.scenarios import Scenarios
from fcuc.labeling.labeler import StoredLabeler
from fcuc.labeling.progress import progress
from fcuc.pipeline.config import Config
from fcuc.pipeline.session import Session

REPAIR, SCORING = "repair", "scoring"  # what a search's labels are stored for
_CALM_DROP_HZ = 2.0


@dataclass(frozen=True, eq=False)
class Simulators:
    session: Session
    chosen: Recipe
    side_by_side: bool
    purpose: str = REPAIR

    @property
    def is_slow(self) -> bool:
        return self.chosen.name == STOCK

    def with_step(self, step_s: float) -> "Simulators":
        settings = replace(self.chosen.settings, step_s=step_s)
        return replace(self, chosen=replace(self.chosen, settings=settings))

    def fast(self, purpose: str, description: str) -> StoredLabeler:
        return self._labeler(self.chosen, purpose, description)

    def stock(self, purpose: str, description: str, side_by_side: bool = False) -> StoredLabeler:
        recipe = replace(self.chosen, name=STOCK, side_by_side=side_by_side)
        return self._labeler(recipe, purpose, description)

    def for_search(self) -> Labeler:
        return self.reference if self.is_slow else self.fast(self.purpose, "Simulating trips")

    @property
    def screen(self) -> Labeler | None:
        """For work that is worth doing only if it is quick."""
        return None if self.is_slow else self.for_search()

    def warm_up(self) -> None:
        """Let the actors build the simulator while this process does other work."""
        if not self.is_slow:
            self.session.workers.build_ahead(self.chosen)

    def trace(self, scenario: Scenarios) -> Trajectory | None:
        if self.is_slow:
            return self.chosen.build().trace(scenario)[1]
        return self.session.workers.trace(self.chosen, scenario)

    def reference(self, scenarios: Scenarios) -> list[Outcome]:
        """Stock ANDES on every row. The compiled simulator only says which can share a run."""
        return self._in_stock(scenarios, self.for_search(), "verification", "Verifying")

    def auditor(self, scenarios: Scenarios) -> list[Outcome]:
        return self._in_stock(scenarios, self.fast("audit", "Auditing"), "audit", "Auditing")

    def _in_stock(
        self, scenarios: Scenarios, fast: Labeler, purpose: str, doing: str
    ) -> list[Outcome]:
        calm = np.full(len(scenarios), self.side_by_side)
        lengths_s = np.zeros(len(scenarios))
        if self.side_by_side and not self.is_slow:
            hints = fast(scenarios)
            calm = np.array([self._is_calm(hint) for hint in hints], bool)
            lengths_s = np.array([hint.end_time_s for hint in hints])
        # Long runs share a system, and start first so that no core waits for them at the end.
        order = np.argsort(-lengths_s, kind="stable")
        outcomes: dict[int, Outcome] = {}
        with progress(len(scenarios)):
            for together in (True, False):
                rows = order[calm[order] == together]
                labeler = self.stock(purpose, f"{doing} in stock ANDES", together)
                labeler.keeps_failures = False  # a passing fault must not fail a schedule for good
                outcomes.update(zip(rows.tolist(), labeler(scenarios[rows]), strict=True))
        return [outcomes[row] for row in range(len(scenarios))]

    def _is_calm(self, hint: Outcome) -> bool:
        lowest_hz = self.chosen.study.grid.frequency_hz - _CALM_DROP_HZ
        return hint.status is Status.STABLE and (hint.nadir_hz or 0) > lowest_hz

    def _labeler(self, recipe: Recipe, purpose: str, description: str) -> StoredLabeler:
        return StoredLabeler(recipe, self.session.store, self.session.workers, purpose, description)


def simulators(session: Session, config: Config) -> Simulators:
    study, settings = session.study(config), config.simulation

    def choose() -> Recipe:
        require_steady_start(study, settings)
        return choose_recipe(study, settings, config.simulator.name)

    key = ("recipe", *study.identity.items(), settings, config.simulator.name)
    return Simulators(session, session.once(key, choose), config.simulator.side_by_side)
