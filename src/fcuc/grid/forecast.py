"""Load and available wind, period by period."""

from dataclasses import dataclass

from fcuc.arrays import Floats


@dataclass(frozen=True, eq=False)
class Forecast:
    """`wind_mw` has a row for each period and a column for each farm, in the study's order."""

    load_mw: Floats
    wind_mw: Floats
    period_h: float = 1.0

    @property
    def periods(self) -> int:
        return len(self.load_mw)
