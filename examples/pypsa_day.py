"""Solve a day of a small grid in PyPSA, and save it as `day.nc` for `fcuc init source=day.nc`."""

import numpy as np
import pandas as pd
import pypsa

# Bus, carrier, MW, and the cost of a MWh.
UNITS = {
    "Coal A": ("north", "coal", 200, 21),
    "Coal B": ("north", "lignite", 160, 24),
    "Gas A": ("south", "CCGT", 150, 38),
    "Gas B": ("city", "CCGT", 150, 43),
    "Peaker": ("city", "OCGT", 100, 70),
}


def small_grid() -> pypsa.Network:
    hour = np.arange(24)
    network = pypsa.Network()
    network.set_snapshots(pd.date_range("2030-01-15", periods=24, freq="h"))
    network.add("Bus", ["north", "south", "city"], v_nom=220)
    for start, end in (("north", "south"), ("south", "city"), ("north", "city")):
        network.add("Line", f"{start}-{end}", bus0=start, bus1=end, r=1, x=12, s_nom=400)
    load_mw = 430 - 130 * np.cos(2 * np.pi * (hour - 4) / 24)
    network.add("Load", "homes", bus="city", p_set=0.7 * load_mw)
    network.add("Load", "works", bus="south", p_set=0.3 * load_mw)
    for name, (bus, carrier, p_nom, cost) in UNITS.items():
        network.add(
            "Generator",
            name,
            bus=bus,
            carrier=carrier,
            p_nom=p_nom,
            marginal_cost=cost,
            committable=True,
            p_min_pu=0.3,
            stand_by_cost=2 * p_nom,
            start_up_cost=10 * p_nom,
            min_up_time=3,
            min_down_time=2,
        )
    wind_pu = 0.5 + 0.4 * np.cos(hour / 3)
    network.add("Generator", "Ridge", bus="north", carrier="onwind", p_nom=120, p_max_pu=wind_pu)
    network.add("StorageUnit", "Cell", bus="city", p_nom=30, max_hours=2, efficiency_store=0.9)
    return network


if __name__ == "__main__":
    grid = small_grid()
    grid.optimize(log_to_console=False)
    grid.export_to_netcdf("day.nc")
