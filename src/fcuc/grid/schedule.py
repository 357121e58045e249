"""A day-ahead schedule."""

from dataclasses import dataclass

from fcuc.arrays import Bools, Floats, Ints
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import Scenarios


@dataclass(frozen=True, eq=False)
class Schedule:
    """A row for each period, a column for each unit or farm. Wind is what the farms deliver."""

    on: Bools
    p_mw: Floats
    q_mvar: Floats
    wind_mw: Floats

    def scenarios(self, grid: Grid, forecast: Forecast, periods: Ints, lost: Ints) -> Scenarios:
        """The loss of unit `lost[i]` in period `periods[i]`, both counted from 0."""
        load_p_mw, load_q_mvar = grid.share_load(forecast.load_mw[periods])
        on, p_mw, wind_mw = self.on[periods], self.p_mw[periods], self.wind_mw[periods]
        return Scenarios(on, p_mw, wind_mw, load_p_mw, load_q_mvar, lost)
