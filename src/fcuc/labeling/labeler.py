"""A labeler that simulates only what the store lacks."""

import time
from dataclasses import dataclass, field

from fcuc.dynamics.outcome import Outcome, Status
from fcuc.dynamics.protocol import SimulatorRecipe
from fcuc.grid.scenarios import Scenarios
from fcuc.labeling.encoding import encode_scenarios
from fcuc.labeling.progress import progress
from fcuc.labeling.store import LabelStore
from fcuc.labeling.workers import Workers


@dataclass(eq=False)
class StoredLabeler:
    """A `Labeler`. Every label it hands out is committed first, and tagged with `purpose`."""

    recipe: SimulatorRecipe
    store: LabelStore
    workers: Workers
    purpose: str = ""
    description: str = "Labelling"
    keeps_failures: bool = True  # if False, a `simulator_failure` is tried again the next time
    simulated: int = field(default=0, init=False)
    seconds: float = field(default=0.0, init=False)  # on the clock, without one-time start-up

    def __call__(self, scenarios: Scenarios) -> list[Outcome]:
        began, startup_before_s = time.monotonic(), self.workers.startup_seconds
        first_row: dict[bytes, int] = {}
        firsts = [first_row.setdefault(k, row) for row, k in enumerate(encode_scenarios(scenarios))]
        outcomes = self._stored(scenarios)
        missing = [row for row in first_row.values() if row not in outcomes]

        with progress(len(scenarios)) as shown:
            shown.description = self.description
            shown.skip(len(scenarios) - len(missing))
            fingerprint = self.recipe.fingerprint
            for positions, arrived in self.workers.simulate(self.recipe, scenarios[missing]):
                rows = [missing[position] for position in positions]
                kept = [k for k, outcome in enumerate(arrived) if self._worth_keeping(outcome)]
                stored = [arrived[k] for k in kept]
                self.store.add(fingerprint, scenarios[rows][kept], stored, self.purpose)
                outcomes.update(zip(rows, arrived, strict=True))
                self.simulated += len(rows)
                shown.advance(len(rows))

        startup_s = self.workers.startup_seconds - startup_before_s
        self.seconds += time.monotonic() - began - startup_s
        return [outcomes[row] for row in firsts]

    def _worth_keeping(self, outcome: Outcome) -> bool:
        return self.keeps_failures or outcome.status is not Status.SIMULATOR_FAILURE

    def _stored(self, scenarios: Scenarios) -> dict[int, Outcome]:
        found = self.store.find(self.recipe.fingerprint, scenarios)
        outcomes = {row: outcome for row, outcome in enumerate(found) if outcome is not None}
        if outcomes and self.purpose:
            self.store.tag(self.recipe.fingerprint, scenarios[list(outcomes)], self.purpose)
        return outcomes
