"""The DC power flow: branch flows that are linear in the injections, and their losses."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fcuc.arrays import Floats, Ints
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid


class DcFlow:
    """Flows are in MW, from each branch's first bus. The loads take up any imbalance."""

    def __init__(self, grid: Grid, forecast: Forecast) -> None:
        from_to, to_from = (
            np.array([getattr(branch, name) for branch in grid.branches], complex)
            for name in ("y_ft_pu", "y_tf_pu")
        )
        shift_rad = np.angle(from_to / to_from) / 2
        impedance_pu = -np.exp(1j * shift_rad) / from_to
        self.loss_per_mw2 = impedance_pu.real.clip(min=0.0) / grid.base_mva
        self.rating_mw = np.array([branch.rating_mva or np.inf for branch in grid.branches])
        # A branch with no reactance at all carries power by its resistance.
        reactance_pu = np.where(np.abs(impedance_pu.imag) > 1e-7, impedance_pu.imag, 1e-7)
        buses = sparse.eye_array(len(grid.buses), format="csr")
        first, second = ([getattr(b, end) for b in grid.branches] for end in ("from_bus", "to_bus"))
        ends = buses[first] - buses[second]
        self._weighted = (sparse.diags_array(1 / reactance_pu) @ ends).tocsc()[:, 1:]
        self._factors = splu((ends.T @ self._weighted).tocsc()[1:]) if grid.branches else None
        at_load = buses[grid.load_bus].toarray()
        share = np.abs([load.p_mw * (not load.fixed) for load in grid.loads]) @ at_load
        self._share = share / share.sum()

        periods = np.arange(forecast.periods)
        load_mw, less_mw = (
            forecast.loads(grid, periods, forecast.load_mw - shed_mw)[0] for shed_mw in (0.0, 1.0)
        )
        shifted_mw = grid.base_mva * shift_rad / reactance_pu
        self.by_resource = self._flows_mw(buses[grid.resource_bus].toarray())
        self.by_shed = self._flows_mw((load_mw - less_mw) @ at_load)  # by period, as is the next
        self.of_loads_mw = self._flows_mw(shifted_mw @ ends - load_mw @ at_load) - shifted_mw

    def flows_mw(self, periods: Ints, output_mw: Floats, shed_mw: Floats) -> Floats:
        """By row and branch. `output_mw` has a column for each resource."""
        of_loads_mw = self.of_loads_mw[periods] + shed_mw[:, None] * self.by_shed[periods]
        return output_mw @ self.by_resource + of_loads_mw

    def _flows_mw(self, injected_mw: Floats) -> Floats:
        if self._factors is None:
            return np.zeros((len(injected_mw), 0))
        balanced_mw = injected_mw - injected_mw.sum(axis=1, keepdims=True) * self._share
        return (self._weighted @ self._factors.solve(balanced_mw[:, 1:].T)).T
