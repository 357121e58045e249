"""Assess operating points before any loss with no AC power flow: no losses, and no voltages."""

import numpy as np

from fcuc.arrays import Floats, Ints
from fcuc.grid.dc_flow import DcFlow
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid
from fcuc.security.cuts import LINE
from fcuc.security.points import SHED, Points
from fcuc.security.steady_state import Balance, OperatingLimits, SteadyState


class DcState(SteadyState):
    """Only `flows` is still the AC network's, for the reactive power that a schedule records."""

    def __init__(self, grid: Grid, forecast: Forecast, limits: OperatingLimits) -> None:
        super().__init__(grid, limits)
        kept = [k for k, check in enumerate(self.checks) if k == 0 or check.kind == LINE]
        self.checks, self.aims = tuple(self.checks[k] for k in kept), self.aims[kept]
        self._dc = DcFlow(grid, forecast)
        self._branches = np.array([check.element for check in self.checks[1:]], int)

    def balance(self, points: Points) -> Balance:
        delivered = np.tile(points.columns.supplies, (len(points), 1))
        return Balance(delivered, points.load_mw, points.loss_mw)

    def assess(self, points: Points) -> Floats:
        return (
            np.column_stack([np.ones(len(points)), 1 - np.abs(self._loading(points))]) - self.aims
        )

    def slopes(self, points: Points, checks: Ints) -> Floats:
        dc, branches, slopes = self._dc, self._branches[checks - 1], np.zeros(points.mw.shape)
        slopes[:, : len(dc.by_resource)] = dc.by_resource.T[branches]
        slopes[:, SHED] = dc.by_shed[points.period, branches]
        sign = np.sign(self._loading(points)[np.arange(len(points)), checks - 1])
        return -slopes * (sign / dc.rating_mw[branches])[:, None]

    def _loading(self, points: Points) -> Floats:
        output_mw = points.mw[:, : len(self._dc.by_resource)]
        flow_mw = self._dc.flows_mw(points.period, output_mw, points.mw[:, SHED])
        return (flow_mw / self._dc.rating_mw)[:, self._branches]
