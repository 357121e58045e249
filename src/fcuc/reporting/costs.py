"""Split the cost of security into parts that add up to it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fcuc.grid.schedule import Schedule
from fcuc.reporting.content import Plan, ReportContent
from fcuc.uc.validator import operating_cost


class Part(NamedTuple):
    key: str  # in summary.json
    words: str
    cost: float


@dataclass(frozen=True)
class _Account:
    """A plan's cost in five parts, and the energy from each source."""

    switching: float
    at_minimum: float
    above_minimum: float
    wear: float
    shedding: float
    minimum_mwh: float
    above_mwh: float
    renewable_mwh: float

    @property
    def cost_per_mwh(self) -> float:
        return self.above_minimum / self.above_mwh if self.above_mwh > 0 else 0.0


def cost_of_security(content: ReportContent) -> list[Part]:
    """Energy is valued at the ordinary UC's mean cost of a MWh above the units' minimum."""
    if content.ordinary is None or content.ordinary.cost is None or content.plan.cost is None:
        return []
    secure, ordinary = _account(content, content.plan), _account(content, content.ordinary)
    more = _Account(*(vars(secure)[name] - value for name, value in vars(ordinary).items()))
    price = ordinary.cost_per_mwh
    parts = [
        Part("starts", "Starting and stopping units", more.switching),
        Part("extra_units", "Keeping more units on", more.at_minimum - price * more.minimum_mwh),
        Part("curtailment", "Replacing curtailed wind and sun", -price * more.renewable_mwh),
        Part(
            "redispatch",
            "Moving output to dearer units",
            secure.above_minimum - price * secure.above_mwh,
        ),
        Part(
            "losses",
            "Losses in the network and the batteries, less any load not served",
            price * (more.minimum_mwh + more.above_mwh + more.renewable_mwh),
        ),
        Part("wear", "Wear of the batteries", more.wear),
        Part("shedding", "Load shed", more.shedding),
    ]
    return [part for part in parts if abs(part.cost) > 1e-6]


def _account(content: ReportContent, plan: Plan) -> _Account:
    grid, forecast, schedule = content.grid, content.forecast, plan.schedule
    assert plan.cost is not None

    def cost(schedule: Schedule) -> float:
        return operating_cost(grid, forecast, schedule)

    no_wear = replace(schedule, battery_mw=0 * schedule.battery_mw)
    lowest = replace(no_wear, p_mw=schedule.on * grid.p_min_mw)
    hourly = schedule.on @ np.array([unit.fixed_cost_per_h for unit in grid.units])
    at_minimum = float(hourly.sum()) * forecast.period_h
    energies = lowest.p_mw, schedule.p_mw - lowest.p_mw, schedule.wind_mw
    return _Account(
        cost(lowest) - at_minimum,
        at_minimum,
        cost(no_wear) - cost(lowest),
        cost(schedule) - cost(no_wear),
        plan.cost - cost(schedule),
        *(float(mw.sum()) * forecast.period_h for mw in energies),
    )
