"""The nadir network itself inside the model: exact for any network, and slow for a large one."""

import numpy as np

from fcuc.errors import InputError
from fcuc.grid.schedule import Schedule
from fcuc.learning.network import NadirNetwork
from fcuc.scheduling.encodings.base import Encoding
from fcuc.scheduling.encodings.copies import Copies, Loss
from fcuc.scheduling.encodings.relu import ReluEncoder
from fcuc.scheduling.model.variables import Model, total
from fcuc.scheduling.prediction import predicted_nadirs_hz
from fcuc.scheduling.problem import Problem
from fcuc.scheduling.security import Security

_CLEARANCE_HZ = 1e-5  # covers the solver's tolerances


class BigMEncoding(Encoding):
    """A copy for each unit's loss; or one for the leader's, and others as ties turn up."""

    def __init__(self, problem: Problem, security: Security, encoder: ReluEncoder) -> None:
        super().__init__(security.rule)
        nadir = security.nadir
        if not isinstance(nadir, NadirNetwork):
            raise InputError("encoding=big_m needs a ReLU network: use patterns for this predictor")
        self._problem, self._security = problem, security
        self._copies = Copies(nadir.network, encoder)
        self._ceiling = float(nadir.output_of_nadir(np.array(security.required_hz + _CLEARANCE_HZ)))
        periods, units = problem.shape
        lost = [None] if self.needs_largest_unit else list(range(units))
        self._losses = [Loss(period, unit) for period in range(periods) for unit in lost]

    def add_to(self, model: Model) -> None:
        for on in model.on:
            model.add(total(on) >= 2)  # nothing survives the loss of a lone unit
        for loss in self._losses:
            self._copies.limit(model, loss, self._ceiling)

    def add_violated(self, schedule: Schedule) -> bool:
        nadir_hz = predicted_nadirs_hz(self._problem, self._security, schedule)
        failing = [
            Loss(*row) for row in np.argwhere(nadir_hz < self._security.required_hz).tolist()
        ]
        missing = [loss for loss in failing if loss not in self._losses]
        self._losses += missing
        return bool(missing)

    def check(self, model: Model) -> None:
        self._copies.check(model)
