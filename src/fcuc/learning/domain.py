"""The range of conditions that a predictor was trained on."""

from dataclasses import dataclass
from typing import Self

from fcuc.arrays import Floats
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import Scenarios

_ALLOWANCE = 0.02  # of a range's width: random samples never quite reach its ends


@dataclass(frozen=True)
class Range:
    low_mw: float
    high_mw: float

    @classmethod
    def of(cls, values_mw: Floats) -> Self:
        return cls(float(values_mw.min()), float(values_mw.max()))

    def __contains__(self, value_mw: float) -> bool:
        allowance_mw = _ALLOWANCE * (self.high_mw - self.low_mw)
        return self.low_mw - allowance_mw <= value_mw <= self.high_mw + allowance_mw


@dataclass(frozen=True)
class InputDomain:
    load: Range
    farms: tuple[Range, ...]
    total_wind: Range

    @classmethod
    def of(cls, scenarios: Scenarios) -> Self:
        farms = tuple(Range.of(wind_mw) for wind_mw in scenarios.wind_mw.T)
        return cls(Range.of(scenarios.load_mw), farms, Range.of(scenarios.wind_mw.sum(axis=1)))


@dataclass(frozen=True)
class Excursion:
    """One quantity of one period, counted from 1, that training never saw."""

    period: int
    quantity: str
    value_mw: float
    trained: Range

    def __str__(self) -> str:
        return (
            f"period {self.period}: {self.quantity} is {self.value_mw:.0f} MW, and training saw "
            f"{self.trained.low_mw:.0f} to {self.trained.high_mw:.0f} MW"
        )


def outside_domain(domain: InputDomain, grid: Grid, forecast: Forecast) -> list[Excursion]:
    """Where the forecast leaves the domain, in order of period."""
    farms = zip(grid.farms, forecast.wind_mw.T, domain.farms, strict=True)
    total = "total wind" + " and sun" * any(farm.solar for farm in grid.farms)
    quantities = [
        ("system load", forecast.load_mw, domain.load),
        *(
            (f"{'sun' if farm.solar else 'wind'} at {farm.name}", mw, trained)
            for farm, mw, trained in farms
        ),
        (total, forecast.wind_mw.sum(axis=1), domain.total_wind),
    ]
    return [
        Excursion(period + 1, name, float(values_mw[period]), trained)
        for period in range(forecast.periods)
        for name, values_mw, trained in quantities
        if values_mw[period] not in trained
    ]
