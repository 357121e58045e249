"""A saved PyPSA network, as plain values. Nothing else here touches PyPSA."""

import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from fcuc.arrays import Floats
from fcuc.errors import InputError
from fcuc.grid.readers.faults import listing
from fcuc.importers.technology import said_of

_READ = (
    "buses",
    "lines",
    "transformers",
    "shunt_impedances",
    "loads",
    "generators",
    "storage_units",
)
_REFUSED = ("links", "stores", "processes")
_UNREAD = {
    "buses": ("v_mag_pu_min", "v_mag_pu_max"),
    "lines": ("v_ang_min", "v_ang_max"),
    "transformers": ("v_ang_min", "v_ang_max", "phase_shift_min", "phase_shift_max"),
    "generators": ("p_set", "q_set", "e_sum_min", "e_sum_max", "maintainable", "p_nom_mod"),
    "storage_units": (
        *("p_set", "q_set", "p_dispatch_set", "p_store_set", "state_of_charge_set"),
        *("standing_loss", "marginal_cost_quadratic", "marginal_cost_storage"),
    ),
}
_MINUTES_OF_A_PERIOD = (5, 6, 10, 12, 15, 20, 30, 60)
_USUAL_HZ = 50.0  # that of PyPSA's standard line types


@dataclass(frozen=True, eq=False)
class Component:
    name: str
    place: str
    static: dict[str, Any]
    varying: dict[str, Floats]
    periods: int
    averaged: list[str]  # shared by all: the series of which only the mean was used

    def __getitem__(self, attribute: str) -> Any:
        if attribute in self.varying and np.ptp(self.varying[attribute]) > 0:
            self.averaged.append(f"{attribute} of {self.name}")
        if attribute in self.varying:
            return float(self.varying[attribute].mean())
        return self.static[attribute]

    def series(self, attribute: str) -> Floats:
        values = (self.varying if attribute in self.varying else self.static)[attribute]
        if not np.isfinite(values).all():
            raise self.error(f"{attribute} is not a number in every snapshot")
        return np.broadcast_to(values, self.periods).astype(float)

    def capacity(self, attribute: str) -> float:
        """What the optimiser built, if it was free to choose."""
        is_built = self[f"{attribute}_extendable"] and self[f"{attribute}_opt"] > 0
        return float(self.series(f"{attribute}_opt" if is_built else attribute)[0])

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place} {self.name!r}: {cause}")


@dataclass(frozen=True, eq=False)
class SavedNetwork:
    path: Path
    components: dict[str, list[Component]]  # the active ones, by PyPSA's list name
    is_renumbered: bool  # its buses had names that are no numbers
    starts: tuple[datetime, ...]  # none if the snapshots are not times
    periods: int
    period_h: float
    frequency_hz: float
    is_solved: bool
    left_out: tuple[str, ...]
    averaged: list[str]  # grows as the components are read

    def assumptions(self) -> Iterator[str]:
        """Complete only once all else is read."""
        yield from self.left_out
        yield from said_of(list(dict.fromkeys(self.averaged)), "Only the mean over time is used")


def read_network(path: Path) -> SavedNetwork:
    network = _open(path)
    _refuse_what_cannot_be_scheduled(network, path)
    starts, period_h = _clock(network, path)
    frequency_hz = network.meta.get("frequency_hz", _USUAL_HZ)
    if frequency_hz not in (50, 60):
        raise InputError(f"{path}: meta['frequency_hz'] is {frequency_hz!r}, not 50 or 60")
    averaged: list[str] = []
    # ANDES's converter models need numbered buses.
    names = [str(name) for name in network.components["buses"].static.index]
    keeps_names = all(re.fullmatch("0|[1-9][0-9]{0,8}", name) for name in names)
    numbers = {name: int(name) if keeps_names else k for k, name in enumerate(names, 1)}
    return SavedNetwork(
        path,
        {name: list(_components(network, name, path, numbers, averaged)) for name in _READ},
        not keeps_names,
        starts,
        len(network.snapshots),
        period_h,
        float(frequency_hz),
        not network.components["generators"].dynamic["p"].empty,
        tuple(_left_out(network, period_h)),
        averaged,
    )


def _open(path: Path) -> Any:
    try:
        import pypsa
    except ImportError as error:
        raise InputError(
            f"{path}: reading a PyPSA network needs the extra: pip install 'fcuc[pypsa]'"
        ) from error
    logging.getLogger("pypsa").setLevel(logging.WARNING)
    try:
        # It would otherwise ask GitHub for its latest release.
        with pypsa.option_context(
            "general.allow_network_requests", False, "api.legacy_string_dtype", True
        ):
            network = pypsa.Network(path.absolute())
            network.calculate_dependent_values()
    except Exception as error:  # PyPSA passes on whatever pandas, xarray or netCDF raise
        raise InputError(f"{path}: PyPSA cannot read it: {error}") from error
    return network


def _active(network: Any, name: str) -> Any:
    static = network.components[name].static
    return static[static["active"]] if "active" in static else static


def _refuse_what_cannot_be_scheduled(network: Any, path: Path) -> None:
    if network.has_scenarios or network.has_investment_periods:
        raise InputError(f"{path}: it has scenarios or investment periods; save just one of them")
    for name in _REFUSED:
        if found := list(_active(network, name).index):
            raise InputError(
                f"{path}: a study has no {name} ({listing(found)}); "
                "put their power into the loads at their buses, and remove them"
            )
    for name in ("generators", "storage_units"):
        if network.components[name].has_piecewise("marginal_cost"):
            raise InputError(f"{path}: piecewise marginal costs of {name} are not read")


def _clock(network: Any, path: Path) -> tuple[tuple[datetime, ...], float]:
    snapshots, is_timed = network.snapshots, network.snapshots.dtype.kind == "M"
    if is_timed and len(snapshots) > 1:
        minutes = np.diff(snapshots.to_numpy()) / np.timedelta64(1, "m")
    else:
        minutes = 60 * network.snapshot_weightings["stores"].to_numpy()
    lengths = sorted(set(minutes.round(2).tolist()))
    if len(lengths) != 1 or lengths[0] not in _MINUTES_OF_A_PERIOD:
        raise InputError(
            f"{path}: its snapshots last {listing([f'{length:g}' for length in lengths])} minutes, "
            "but periods must be consecutive, equally long, from 5 minutes up, and divide an hour"
        )
    return tuple(snapshots.to_pydatetime()) if is_timed else (), lengths[0] / 60


def _components(
    network: Any, name: str, path: Path, numbers: dict[str, int], averaged: list[str]
) -> Iterator[Component]:
    """Each has the numbers of its buses, and a bus has its own as `bus`."""
    kind = network.components[name]
    defaults = kind.defaults["default"].to_dict()  # PyPSA saves no series that stays at its default
    for label, given in _active(network, name).to_dict("index").items():
        static = defaults | given
        varying = {
            attribute: table[label].to_numpy(float)
            for attribute, table in kind.dynamic.items()
            if label in table
        }
        place = f"{path}: {kind.name}"
        static |= {"bus": label} if name == "buses" else {}
        for end in sorted({"bus", "bus0", "bus1"} & static.keys()):
            if str(static[end]) not in numbers:
                raise InputError(f"{place} {label!r}: its {end}, {static[end]!r}, does not exist")
            static[end] = numbers[str(static[end])]
        yield Component(str(label), place, static, varying, len(network.snapshots), averaged)


def _left_out(network: Any, period_h: float) -> Iterator[str]:
    for name in (*_READ, *_REFUSED):
        kind, active = network.components[name], _active(network, name)
        yield from said_of(list(kind.static.index.difference(active.index)), f"Inactive {name}")
        for attribute in _UNREAD.get(name, ()):
            values, default = active[attribute], kind.defaults.loc[attribute, "default"]
            given = values.index[values.notna() & (values != default)]
            given = given.union(getattr(kind.dynamic.get(attribute), "columns", []))
            yield from said_of(list(given), f"{attribute} of these {name} is not read")
        for flag in {"p_nom_extendable", "s_nom_extendable"} & set(active):
            yield from said_of(
                list(active.index[active[flag]]),
                f"Extendable {name} have their optimal capacity, or else their present one",
            )
    constraints = network.components["global_constraints"].static.index
    yield from said_of(list(constraints), "Global constraints are left out")
    if not np.allclose(network.snapshot_weightings, period_h):
        yield f"The snapshot weightings are not used: each period counts for {period_h:g} h."
