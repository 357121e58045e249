"""PyPSA's generators and storage units, as units, farms and batteries."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fcuc.arrays import Bools, Floats
from fcuc.grid.plants import Unit
from fcuc.grid.schedule import SHED_ROW
from fcuc.importers.cost_curves import over_range
from fcuc.importers.imported import SolvedDispatch
from fcuc.importers.pypsa_network.source import Component, SavedNetwork
from fcuc.importers.technology import (
    CONVERTER,
    SOLAR,
    STORAGE,
    UNKNOWN_MACHINE,
    WIND,
    said_of,
    technology_of,
)

_SHEDDING = ("load", "load_shedding", "load shedding", "load-shedding")
_ROUNDING_MW = 1e-3
_FULLY_ON = 0.999  # a linearised commitment leaves fractions


class ImportedFleet:
    def __init__(self, network: SavedNetwork) -> None:
        self._network = network
        generators, stores = network.components["generators"], network.components["storage_units"]
        self._shedding = [g for g in generators if g["carrier"].casefold() in _SHEDDING]
        plants = [plant for plant in (*generators, *stores) if plant not in self._shedding]
        self._empty = [plant for plant in plants if not _most_mw(plant)]
        for plant in plants:
            if plant["sign"] != 1:
                raise plant.error(f"sign is {plant['sign']:g}; only plants in MW are read")
        generators = [g for g in generators if g in plants and g not in self._empty]
        self.machines = [g for g in generators if _technology(g) not in (WIND, SOLAR)]
        self._farms = [g for g in generators if g not in self.machines]
        self._stores = [store for store in stores if store not in self._empty]
        numbers = defaultdict[int, Iterator[int]](lambda: itertools.count(1))  # by bus
        self.units = tuple(
            replace(_unit(g, network.period_h), machine_id=str(next(numbers[g["bus"]])))
            for g in self.machines
        )

    def study_keys(self) -> dict[str, object]:
        return {
            "wind_farms": [_farm(g) for g in self._farms if _technology(g) == WIND],
            "solar_farms": [_farm(g) for g in self._farms if _technology(g) == SOLAR],
            "batteries": [_battery(store, self._network.is_solved) for store in self._stores],
        }

    def series_mw(self) -> dict[str, Floats]:
        derated = [g for g in self.machines if np.ptp(_available_mw(g)) > 0]
        return {farm.name: _available_mw(farm) for farm in self._farms} | {
            f"{machine.name}_available_mw": _available_mw(machine) for machine in derated
        }

    def dispatch(self) -> SolvedDispatch:
        p_mw = {plant.name: plant.series("p") for plant in (*self.machines, *self._farms)}
        p_mw |= {store.name: store.series("p") for store in self._stores}
        if any(generator.series("p").any() for generator in self._shedding):
            p_mw[SHED_ROW] = np.sum([g["sign"] * g.series("p") for g in self._shedding], axis=0)
        return SolvedDispatch(p_mw, {machine.name: _is_on(machine) for machine in self.machines})

    def unit_assumptions(self) -> Iterator[str]:
        yield from said_of(
            [g.name for g in self.machines if not g["committable"]],
            "Not committable, so they always run if they have a minimum output, and otherwise "
            "count as off, with no inertia, while they give nothing",
        )
        yield from said_of(
            [g.name for g in self.machines if np.ptp(g.series("p_min_pu")) > 0],
            "The lowest p_min_pu stands for all snapshots",
        )
        yield from said_of(
            [
                g.name
                for g, unit in zip(self.machines, self.units, strict=True)
                if g["committable"] and min(_edge_limits_mw(g)) < unit.p_min_mw
            ],
            "A start-up or shut-down limit below the minimum output is raised to it",
        )

    def assumptions(self) -> Iterator[str]:
        yield from self.unit_assumptions()
        yield from said_of(
            [
                g.name
                for g in (*self.machines, *self._farms)
                if technology_of(g.name) and not technology_of(g["carrier"])
            ],
            "No known carrier, so their names give their technology",
        )
        yield from said_of(
            [g.name for g in self.machines if not _named_technology(g)],
            f"No known carrier, so taken to be synchronous {UNKNOWN_MACHINE} units",
        )
        yield from said_of(
            [g.name for g in self._farms if not _named_technology(g)],
            "No known carrier, but a varying p_max_pu, so taken to be wind farms",
        )
        yield from said_of(
            [plant.name for plant in (*self._farms, *self._stores)],
            "Farms and storage are converters that give no frequency response (`response: true` "
            f"adds it), and support voltage up to a power factor of {CONVERTER['power_factor']:g}",
        )
        limits = ("marginal_cost", "marginal_cost_quadratic", "p_min_pu", "committable")
        ramps = ("ramp_limit_up", "ramp_limit_down")
        yield from said_of(
            [
                g.name
                for g in self._farms
                if any(g.series(key).any() for key in limits) or any(g[key] < 1 for key in ramps)
            ],
            "Farms lose their costs, minimum outputs, ramps and commitment",
        )
        yield from said_of(
            [
                s.name
                for s in self._stores
                if np.ptp([*s.series("p_max_pu"), *-s.series("p_min_pu")])
            ],
            "Storage may always charge and discharge at its highest power",
        )
        yield from said_of(
            [store.name for store in self._stores if store["cyclic_state_of_charge"]],
            "Cyclic storage starts and ends at its solved energy, or else half full",
        )
        yield from said_of(
            [g.name for g in self._shedding], "Generators that stand for shed load are no plants"
        )
        yield from said_of([plant.name for plant in self._empty], "Left out, having no capacity")


def _named_technology(generator: Component) -> str | None:
    return technology_of(generator["carrier"]) or technology_of(generator.name)


def _technology(generator: Component) -> str:
    follows_weather = np.ptp(generator.series("p_max_pu")) > 0 and not generator["committable"]
    technology = _named_technology(generator) or (WIND if follows_weather else UNKNOWN_MACHINE)
    if technology == STORAGE or generator.series("p_min_pu").min() < 0:
        raise generator.error("it stores or draws power; make it a StorageUnit or a Load")
    return technology


def _available_mw(generator: Component) -> Floats:
    return generator.capacity("p_nom") * generator.series("p_max_pu").clip(min=0)


def _is_on(machine: Component) -> Bools:
    """PyPSA may leave a unit committed through an outage, when it has no inertia to give."""
    is_committed = machine["committable"] & (machine.series("status") > _FULLY_ON)
    return (machine.series("p") > _ROUNDING_MW) | (is_committed & (_available_mw(machine) > 0))


def _most_mw(plant: Component) -> float:
    shares = np.abs([*plant.series("p_max_pu"), *plant.series("p_min_pu")])
    return round(plant.capacity("p_nom") * float(shares.max()), 4)


def _limit_mw(generator: Component, attribute: str) -> float:
    share = generator[attribute]
    return round(generator.capacity("p_nom") * share, 6) if share < math.inf else math.inf


def _edge_limits_mw(generator: Component) -> list[float]:
    """The most that it gives in its first and last snapshot on."""
    edges = ("start_up", "shut_down") if generator["committable"] else ("up", "down")
    return [_limit_mw(generator, f"ramp_limit_{edge}") for edge in edges]


def _unit(generator: Component, period_h: float) -> Unit:
    p_max_mw = _most_mw(generator)
    p_min_mw = round(generator.capacity("p_nom") * float(generator.series("p_min_pu").min()), 4)
    up_mw, down_mw = (
        min(_limit_mw(generator, f"ramp_limit_{w}"), p_max_mw) for w in ("up", "down")
    )
    startup_mw, shutdown_mw = _edge_limits_mw(generator)
    unit = Unit(
        name=generator.name,
        bus=str(generator["bus"]),
        kind=_technology(generator),
        p_min_mw=0.0,
        p_max_mw=p_max_mw,
        fixed_cost_per_h=0.0,
        marginal_cost_per_mwh=generator["marginal_cost"],
        quadratic_cost_per_mw2_h=generator["marginal_cost_quadratic"],
        startup_cost=0.0,
        ramp_up_mw_per_h=up_mw / period_h,
        ramp_down_mw_per_h=down_mw / period_h,
        startup_limit_mw=startup_mw,
        shutdown_limit_mw=shutdown_mw,
        min_up_h=0.0,
        min_down_h=0.0,
        must_run=p_min_mw > 0,
        initial_p_mw=None if math.isnan(generator["p_init"]) else generator["p_init"],
    )
    if generator["committable"]:
        unit = _committable(unit, generator, period_h)
    return over_range(unit, p_min_mw, p_max_mw)


def _committable(unit: Unit, generator: Component, period_h: float) -> Unit:
    """PyPSA counts in snapshots, and owes no minimum down time unless it is told of one."""
    up, down = generator["up_time_before"], generator["down_time_before"]
    before = up if up > 0 else -(down or max(generator["min_down_time"], 1))
    return replace(
        unit,
        must_run=False,
        fixed_cost_per_h=generator["stand_by_cost"],
        startup_cost=generator["start_up_cost"],
        shutdown_cost=generator["shut_down_cost"],
        min_up_h=generator["min_up_time"] * period_h,
        min_down_h=generator["min_down_time"] * period_h,
        initial_h=before * period_h,
        initial_p_mw=unit.initial_p_mw if up > 0 else None,
    )


def _farm(farm: Component) -> dict[str, object]:
    capacity_mw = max(_most_mw(farm), farm.capacity("p_nom"))
    return {"name": farm.name, "bus": farm["bus"], "capacity_mw": capacity_mw, **CONVERTER}


def _battery(store: Component, is_solved: bool) -> dict[str, object]:
    if store.series("inflow").any():
        raise store.error("a battery has no inflow; make it a Generator with the carrier hydro")
    energy_mwh = store.capacity("p_nom") * store["max_hours"]
    initial_mwh, final_mwh = store["state_of_charge_initial"], 0.0
    if store["cyclic_state_of_charge"]:
        last_mwh = store.series("state_of_charge")[-1] if is_solved else energy_mwh / 2
        initial_mwh = final_mwh = float(np.clip(last_mwh, 0, energy_mwh))
    return {
        "name": store.name,
        "bus": store["bus"],
        "power_mw": _most_mw(store),
        "energy_mwh": energy_mwh,
        "initial_mwh": initial_mwh,
        "final_mwh": final_mwh,
        "charge_efficiency": store["efficiency_store"],
        "discharge_efficiency": store["efficiency_dispatch"],
        "wear_cost_per_mwh": store["marginal_cost"],
        "response": False,
        **CONVERTER,
    }
