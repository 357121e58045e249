"""Batteries: their energy, their wear, and what they hold back for fast response."""

import numpy as np

from fcuc.grid.plants import Battery
from fcuc.uc.formulation.variables import Model, Variables, total

# For each MW of reserve: too little to change a cost, and enough to hold all that is free.
_RESERVE_REWARD = 1e-2
_SPARING = 10.0  # times the dearest unit's cost


def add_storage(model: Model) -> None:
    problem = model.problem
    outputs, ceilings = (
        model.mw[:, of] for of in (problem.columns.batteries, problem.columns.ceilings)
    )
    for b, battery in enumerate(problem.grid.batteries):
        wear_cost = battery.wear_cost_per_mwh * problem.forecast.period_h
        if problem.storage_plan is not None:
            model.penalties.append(wear_cost * problem.storage_plan[:, b].clip(min=0.0).sum())
            continue
        charge_mw, discharge_mw = _add_flows(model, battery, outputs[:, b])
        energy_mwh = _add_energy(model, battery, charge_mw, discharge_mw)
        model.penalties.append(wear_cost * total(discharge_mw))
        if battery.response:
            _add_reserve(model, battery, ceilings[:, b], outputs[:, b], discharge_mw, energy_mwh)
        if battery.response and problem.spares_batteries:
            price = _SPARING * max(float(problem.marginal_cost.max()), 1.0)
            model.penalties.append(price * total([*charge_mw, *discharge_mw]))


def _add_flows(model: Model, battery: Battery, output_mw: Variables) -> tuple[Variables, Variables]:
    """`B = discharge - charge`, and a binary allows only one of the two."""
    charge_mw, discharge_mw = model.continuous(0.0, np.full((2, model.periods), battery.power_mw))
    for t, discharges in enumerate(model.binaries((model.periods,))):
        model.add(output_mw[t] == discharge_mw[t] - charge_mw[t])
        model.add(discharge_mw[t] <= battery.power_mw * discharges)
        model.add(charge_mw[t] <= battery.power_mw * (1 - discharges))
    return charge_mw, discharge_mw


def _add_energy(
    model: Model, battery: Battery, charge_mw: Variables, discharge_mw: Variables
) -> Variables:
    """`E[t+1] = E[t] + hours (eta_c charge - discharge / eta_d)`, from the initial energy."""
    forecast = model.problem.forecast
    energy_mwh = model.continuous(0.0, np.full(model.periods + 1, battery.energy_mwh))
    energy_mwh[0].bounds = battery.initial_mwh, battery.initial_mwh
    if model.periods == forecast.periods:
        energy_mwh[-1].setlb(battery.final_mwh)
    for t in range(model.periods):
        gained_mw = (
            battery.charge_efficiency * charge_mw[t]
            - discharge_mw[t] / battery.discharge_efficiency
        )
        model.add(energy_mwh[t + 1] == energy_mwh[t] + forecast.period_h * gained_mw)
    return energy_mwh


def _add_reserve(
    model: Model,
    battery: Battery,
    ceiling_mw: Variables,
    output_mw: Variables,
    discharge_mw: Variables,
    energy_mwh: Variables,
) -> None:
    """`B <= ceiling`, and `sustain (ceiling - discharge) / eta_d <= E` at both ends of a period."""
    mwh_per_mw = battery.sustain_h / battery.discharge_efficiency
    for t in range(model.periods):
        model.add(ceiling_mw[t] >= output_mw[t])
        for stored_mwh in energy_mwh[t : t + 2]:
            model.add(mwh_per_mw * (ceiling_mw[t] - discharge_mw[t]) <= stored_mwh)
    model.penalties.append(_RESERVE_REWARD * (model.periods * battery.power_mw - total(ceiling_mw)))
