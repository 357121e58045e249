"""When the caps leave no schedule, ask simulation whether the predictor is to blame."""

import logging
from dataclasses import dataclass

import numpy as np

from fcuc.arrays import Floats
from fcuc.dynamics.outcome import Outcome, Status
from fcuc.dynamics.protocol import Labeler
from fcuc.errors import InfeasibleError
from fcuc.grid.scenarios import Scenarios
from fcuc.scheduling import diagnosis
from fcuc.scheduling.caps.reach import Reach, best_reach
from fcuc.scheduling.search import PatternSearch
from fcuc.verification.corrections import Corrections
from fcuc.verification.severity import Severity

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Rescue:
    search: PatternSearch
    corrections: Corrections
    severity: Severity
    labeler: Labeler
    patterns_tried: int  # for each period, of the predictor's choice and again of the heaviest

    def reopen(self) -> None:
        """Loosen the caps where simulation allows it, or raise the error that says why not."""
        if error := diagnosis.ordinary_failure(self.search.table.network):
            raise error
        blocked = self.search.encoding.blocked_periods()
        logger.info("The predictor allows no schedule; simulating what the periods could reach")
        reaches = {period: self._simulated_reach(period) for period in blocked}
        for period, reach in reaches.items():
            for row in np.argsort(-reach.worst) if reach is not None else ():
                assert reach is not None
                point = reach.on[row], reach.p_mw[row], reach.severity[row]
                self.corrections.learn_period(period, *point, give_back=True)
        hopeless = {
            period: reach
            for period, reach in reaches.items()
            if reach is None or self.corrections.failing(reach.worst).all()
        }
        if hopeless:
            raise self._error(hopeless)
        opened = len(self.search.encoding.blocked_periods()) < len(blocked)
        if not opened and not self.corrections.raise_hopes():
            periods = self.search.periods_in_the_way()
            raise self._error({period: self._simulated_reach(period) for period in periods})

    def _simulated_reach(self, period: int) -> Reach | None:
        table = self.search.table
        predicted = diagnosis.predicted_reach(table, period)
        if predicted is None:
            return None
        on = diagnosis.serving_patterns(table, period)
        inertia_mws = on @ [m.inertia_s * m.rating_mva for m in table.problem.grid.machines]
        heaviest = on[np.argsort(-inertia_mws)[: self.patterns_tried]]
        favourites = predicted.on[np.argsort(predicted.worst)[: self.patterns_tried]]
        on = np.unique(np.vstack([heaviest, favourites]), axis=0)
        return best_reach(table.network, period, on, table.security.rule, self._simulate, steps=3)

    def _simulate(self, scenarios: Scenarios) -> Floats:
        # Losses differ from the guess, and units at a limit could not make up for that.
        flows = self.search.table.network.flows
        return np.array([self.severity.of(o) for o in self.labeler(flows.balanced(scenarios))])

    def _error(self, reaches: dict[int, Reach | None]) -> InfeasibleError:
        limits = self.severity.limits
        wanted = f"the nadir limit of {limits.nadir_hz:g} Hz"
        if limits.rocof_hz_s is not None:
            wanted += f" and the RoCoF limit of {limits.rocof_hz_s:g} Hz/s"
        reasons = {
            period: diagnosis.TOO_FEW_UNITS if reach is None else self._reason(period, reach)
            for period, reach in reaches.items()
        }
        return diagnosis.infeasible(f"no schedule was found that meets {wanted}", reasons)

    def _reason(self, period: int, reach: Reach) -> str:
        table, limits = self.search.table, self.severity.limits
        best = int(reach.worst.argmin())
        lost = np.flatnonzero(table.security.rule.counted(reach.on[best], reach.p_mw[best]))
        rows = np.full(len(lost), best)
        point = reach.on[rows], reach.p_mw[rows], reach.wind_mw[rows], lost
        scenarios = table.network.flows.balanced(table.problem.scenarios(period, *point))
        outcomes: list[Outcome] = self.labeler(scenarios)
        for unit, outcome in zip(lost, outcomes, strict=True):
            if outcome.status is not Status.STABLE:
                name = table.problem.grid.units[unit].name
                return f"no dispatch tried is stable (losing {name} ends in {outcome.status})"
        nadir_hz = min(outcome.nadir_hz or 0.0 for outcome in outcomes)
        reason = f"the best simulated nadir is {nadir_hz:.3f} Hz"
        rocof_hz_s = max(outcome.rocof_hz_s or 0.0 for outcome in outcomes)
        if limits.rocof_hz_s is not None and rocof_hz_s > limits.rocof_hz_s:
            return f"the RoCoF limit is in the way, at {rocof_hz_s:.3f} Hz/s; {reason}"
        if not self.corrections.failing(reach.worst).all():
            return reason + diagnosis.OUT_OF_REACH
        return reason + (", too close to the limit" if nadir_hz >= limits.nadir_hz else "")
