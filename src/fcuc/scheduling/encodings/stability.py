"""The soft stability constraint, encoded only where the network has objected."""

import numpy as np

from fcuc.arrays import Floats
from fcuc.grid.schedule import Schedule
from fcuc.learning.network import ReluNetwork, StabilityNetwork
from fcuc.scheduling.encodings.base import Encoding
from fcuc.scheduling.encodings.copies import Copies, Loss
from fcuc.scheduling.encodings.relu import ReluEncoder
from fcuc.scheduling.model.variables import Model
from fcuc.scheduling.prediction import evaluate_counted
from fcuc.scheduling.problem import Problem
from fcuc.scheduling.security import Contingencies

_TOLERANCE = 1e-4  # logits


class StabilityEncoding(Encoding):
    """`stable + slack[t] >= unstable` for each counted loss, with a price on `slack >= 0`."""

    def __init__(
        self,
        problem: Problem,
        stability: StabilityNetwork,
        rule: Contingencies,
        encoder: ReluEncoder,
    ) -> None:
        super().__init__(rule)
        self._problem, self._stability = problem, stability
        weights, biases = stability.network.weights, stability.network.biases
        unstable_less_stable = np.array([[1.0], [-1.0]])
        objection = ReluNetwork(
            (*weights[:-1], weights[-1] @ unstable_less_stable),
            (*biases[:-1], biases[-1] @ unstable_less_stable),
        )
        self._copies = Copies(objection, encoder)
        self._losses: list[Loss] = []

    def add_to(self, model: Model) -> None:
        periods = sorted({loss.period for loss in self._losses})
        slacks = dict(
            zip(periods, model.continuous(0.0, np.full(len(periods), np.inf)), strict=True)
        )
        for loss in self._losses:
            self._copies.limit(model, loss, 0.0, slacks[loss.period])
        model.penalties += [self._problem.settings.stability_penalty * s for s in slacks.values()]

    def add_violated(self, schedule: Schedule) -> bool:
        return False  # a soft constraint spoils no schedule; `add_objections` is called in turn

    def add_objections(self, schedule: Schedule) -> bool:
        """Encode each period's strongest objection, if the model did not know of it."""
        objection, known = self._objection(schedule), len(self._losses)
        for period in np.flatnonzero(objection.max(axis=1) > _TOLERANCE).tolist():
            loss = Loss(period, int(objection[period].argmax()))
            if self.needs_largest_unit:
                alone = self.rule.counted(schedule.on[period], schedule.p_mw[period]).sum() == 1
                loss = Loss(period) if alone or Loss(period) not in self._losses else loss
            if loss not in self._losses:
                self._losses.append(loss)
        return len(self._losses) > known

    def check(self, model: Model) -> None:
        self._copies.check(model)

    def penalty(self, schedule: Schedule) -> float:
        slack = self._objection(schedule).max(axis=1).sum()
        return float(self._problem.settings.stability_penalty * slack)

    def _objection(self, schedule: Schedule) -> Floats:
        margin = evaluate_counted(self._problem, self.rule, schedule, self._stability.margin)
        return np.maximum(-margin, 0.0)
