"""Everything a study file names, read and checked."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from fcuc.arrays import fingerprint
from fcuc.grid.case import Case, DeviceId
from fcuc.grid.contingency import Contingency
from fcuc.grid.forecast import Forecast, LazyForecast
from fcuc.grid.network import Grid

PLANT_LIMITS = "plant limits"  # a model without this part let turbines pass p_max_mw


@dataclass(frozen=True, eq=False)
class Study:
    """A grid with its dynamic data and its own forecast day.

    `case` is corrected, free of events, and holds the plants that the study adds. Its `PQ` records
    are `grid.loads`, in order. Each resource is one `PV` or `Slack` record, named by `generators`,
    and there are no others.
    """

    name: str
    grid: Grid
    case: Case
    unit_generators: tuple[DeviceId, ...]
    farm_generators: tuple[DeviceId, ...]
    forecast: Forecast
    load_range_mw: tuple[float, float]  # system load levels that sampling spans
    load_model: str = "current"  # of active power: impedance, current or power
    min_online_share: float = 0.0  # sampling commits at least this share of the units
    psse_torque: bool = False  # machines divide turbine power by speed, as PSS/E's do
    notes: tuple[str, ...] = ()  # what was corrected or left out on reading
    warnings: tuple[str, ...] = ()  # what the tables hold that was not read, or was inferred
    battery_generators: tuple[DeviceId, ...] = ()
    typical_dynamics: tuple[str, ...] = ()  # the units whose dynamic data are not their own
    lazy_history: LazyForecast | None = None
    read_former: "Callable[[], Study] | None" = None  # an `upgraded` study, as it was before

    @property
    def history(self) -> Forecast | None:
        """The study's long series, if it names one. The file is read when first asked for."""
        return self.lazy_history.forecast if self.lazy_history else None

    @property
    def generators(self) -> tuple[DeviceId, ...]:
        """The static generator of each resource."""
        return (*self.unit_generators, *self.farm_generators, *self.battery_generators)

    def devices_lost_in(self, contingency: Contingency) -> list[tuple[str, DeviceId]]:
        """By ANDES group and idx. A static generator stands for its whole plant."""
        return [
            *(("StaticGen", self.generators[k]) for k in contingency.resources),
            *(("ACLine", self.case["Line"][k]["idx"]) for k in contingency.branches),
            *(("StaticLoad", self.case["PQ"][k]["idx"]) for k in contingency.loads),
        ]

    @cached_property
    def former_identity(self) -> dict[str, str] | None:
        """Its `identity` before it was upgraded to typical dynamics, if it was."""
        return self.read_former().identity if self.read_former else None

    @cached_property
    def identity(self) -> dict[str, str]:
        """Digests of what decides a label, part by part, so that a difference can be named.

        Costs, ramps, stored energy and the forecast are left out: they decide no label.
        A converter's controls are in the case's data.
        """
        units = [(u.name, u.bus, u.p_min_mw, u.p_max_mw) for u in self.grid.units]
        farms = [
            {key: vars(f)[key] for key in ("name", "bus", "capacity_mw")} for f in self.grid.farms
        ]
        own_events = {"contingencies": fingerprint(self.grid.events)} if self.grid.events else {}
        batteries = [(b.name, b.bus, b.power_mw) for b in self.grid.batteries]
        ranges = [(m.q_min_mvar, m.q_max_mvar, m.max_mva) for m in self.grid.machines]
        return (
            own_events
            | ({"reactive limits": fingerprint(ranges)} if self.grid.pv_to_pq else {})
            | ({"batteries": fingerprint(batteries)} if batteries else {})
            | {
                PLANT_LIMITS: fingerprint([unit.overload_mw for unit in self.grid.units]),
                "units": fingerprint(units, self.unit_generators),
                "wind farms": fingerprint(farms, self.farm_generators),
                "load model": self.load_model,
                "turbine torque": "power over speed" if self.psse_torque else "power",
                "frequency": f"{self.grid.frequency_hz:g} Hz",
                "power base": f"{self.grid.base_mva:g} MVA",
            }
            | {f"{model} data": fingerprint(records) for model, records in self.case.items()}
        )
