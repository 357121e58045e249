"""A day-ahead schedule."""

from dataclasses import dataclass

from fcuc.arrays import Bools, Floats, Ints
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import Scenarios

SHED_ROW = "load_shed"  # its name in a schedule's table


@dataclass(frozen=True, eq=False)
class Schedule:
    """A row for each period, a column for each unit or farm. Wind is what the farms deliver."""

    on: Bools
    p_mw: Floats
    q_mvar: Floats
    wind_mw: Floats
    shed_mw: Floats | None = None  # load left unserved in each period, if any

    def served_mw(self, forecast: Forecast) -> Floats:
        return forecast.load_mw if self.shed_mw is None else forecast.load_mw - self.shed_mw

    def shed_mwh(self, forecast: Forecast) -> float:
        return 0.0 if self.shed_mw is None else float(self.shed_mw.sum() * forecast.period_h)

    def scenarios(self, grid: Grid, forecast: Forecast, periods: Ints, lost: Ints) -> Scenarios:
        """Contingency `lost[i]` in period `periods[i]`, both counted from 0."""
        load_p_mw, load_q_mvar = grid.share_load(self.served_mw(forecast)[periods])
        on, p_mw, wind_mw = self.on[periods], self.p_mw[periods], self.wind_mw[periods]
        return Scenarios(on, p_mw, wind_mw, load_p_mw, load_q_mvar, lost, grid.events)
