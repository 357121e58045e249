"""Choose a simulator, and describe it so that any actor can build it."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property
from importlib.metadata import version

from fcuc.arrays import fingerprint
from fcuc.dynamics.protocol import SimulationSettings, Simulator
from fcuc.dynamics.stock import StockSimulator
from fcuc.grid.study import Study

STOCK, COMPILED = "andes", "compiled"
_METHOD_VERSION = 7  # raise it with any change to trials, criteria or integration that moves labels
_BUSES_SIDE_BY_SIDE = 5500
_COMPILED_BATCH = 256  # enough to fill the lanes with the few runs that go on long

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Recipe:
    study: Study
    settings: SimulationSettings
    name: str
    side_by_side: bool = False  # stock ANDES only: many trials in one system
    horizons: int = 1  # that those are expected to run for, which decides only how many they are

    @cached_property
    def fingerprint(self) -> str:
        method = (self.name, self.side_by_side, _METHOD_VERSION, version("andes"))
        # A scenario's settings do not say which shunts and taps they are for.
        controls = self.study.grid.controls
        return fingerprint(
            self.study.identity, self.settings, method, *controls.names[controls.stepped]
        )

    @property
    def batch_size(self) -> int:
        if self.name == COMPILED:
            return _COMPILED_BATCH
        islands = _BUSES_SIDE_BY_SIDE / len(self.study.grid.buses) / self.horizons**0.5
        return max(1, int(islands)) if self.side_by_side else 1

    def build(self) -> Simulator:
        if self.name == STOCK:
            return StockSimulator(self.study, self.settings, replace(self, horizons=1).batch_size)
        from fcuc.dynamics.compiled.simulator import CompiledSimulator  # numba is slow to import

        return CompiledSimulator(self.study, self.settings)


def choose_recipe(study: Study, settings: SimulationSettings, wanted: str | None) -> Recipe:
    """The compiled simulator, unless stock ANDES is wanted or a model cannot be compiled."""
    if wanted != STOCK:
        from fcuc.dynamics.compiled.rules import UnsupportedModelError
        from fcuc.dynamics.compiled.template import build_template

        try:
            build_template(study, settings)
            return Recipe(study, settings, COMPILED)
        except UnsupportedModelError as error:
            hint = "simulator=andes sets budgets to suit it"
            _log.warning("%s, so the much slower stock ANDES is used; %s", error, hint)
    return Recipe(study, settings, STOCK)
