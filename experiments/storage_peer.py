"""A battery's dispatch on one bus, in fcuc and in PyPSA. It needs `pip install pypsa`."""

import numpy as np
import pypsa

from fcuc.methods.open_loop import schedule_ordinary
from tests.methods.test_storage import BATTERY, EXACT, LOAD_MW, MERIT, with_battery
from tests.toys import day, star_grid


def in_pypsa() -> tuple[float, np.ndarray]:
    network = pypsa.Network(snapshots=range(len(LOAD_MW)))
    network.add("Bus", "hub")
    network.add("Load", "load", bus="hub", p_set=list(LOAD_MW))
    for unit in MERIT:
        cost = unit.marginal_cost_per_mwh
        network.add("Generator", unit.name, bus="hub", p_nom=unit.p_max_mw, marginal_cost=cost)
    network.add(
        "StorageUnit",
        BATTERY.name,
        bus="hub",
        p_nom=BATTERY.power_mw,
        max_hours=BATTERY.energy_mwh / BATTERY.power_mw,
        efficiency_store=BATTERY.charge_efficiency,
        efficiency_dispatch=BATTERY.discharge_efficiency,
        marginal_cost=BATTERY.wear_cost_per_mwh,
        state_of_charge_initial=BATTERY.initial_mwh,
        state_of_charge_set=[*[np.nan] * (len(LOAD_MW) - 1), BATTERY.final_mwh],
    )
    network.optimize(solver_name="highs", log_to_console=False)
    return network.objective, network.storage_units_t.p.to_numpy().ravel()


def main() -> None:
    ours = schedule_ordinary(with_battery(star_grid(MERIT)), day(*LOAD_MW), EXACT)
    both = {"fcuc": (ours.cost, ours.schedule.battery_mw.ravel()), "PyPSA": in_pypsa()}
    for name, (cost, battery_mw) in both.items():
        print(f"{name}: cost {cost:.4f}, battery {battery_mw.round(3).tolist()} MW")


if __name__ == "__main__":
    main()
