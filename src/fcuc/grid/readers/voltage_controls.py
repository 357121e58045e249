"""The shunts and taps that a study lets the schedule move."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydantic import Field, FiniteFloat

from fcuc.arrays import Floats
from fcuc.errors import InputError
from fcuc.grid.case import Case, Record
from fcuc.grid.controls import SwitchedShunt, TapChanger
from fcuc.grid.network import Grid
from fcuc.grid.readers.plant_entries import Positive, Strict
from fcuc.grid.readers.records import with_defaults

_MOST_STEPS = 1000
_DIGITS = 9  # so that tables show 1.0125, not 1.0125000000000002


class ShuntEntry(Strict):
    """A `Shunt` of the case, by its idx, with each value that it can be switched to at 1 pu."""

    shunt: str
    levels_mvar: tuple[FiniteFloat, ...] = Field(min_length=2)  # negative for a reactor


class TapEntry(Strict):
    """A transformer of the case, by the idx of its `Line`."""

    branch: str
    min_ratio: Positive
    max_ratio: Positive
    step: Positive = 0.00625


def with_voltage_controls(
    grid: Grid,
    case: Case,
    as_read: Case,
    shunts: tuple[ShuntEntry, ...],
    taps: tuple[TapEntry, ...],
    path: Path,
) -> Grid:
    """`as_read` is the case before its switched shunts were locked."""
    stated = [_stated_shunt(entry, grid, case, path) for entry in shunts]
    changers = [_tap_changer(entry, case, path) for entry in taps]
    for key, devices in (("switched_shunts", stated), ("tap_changers", changers)):
        for name, count in Counter(device.idx for device in devices).items():
            if count > 1:
                raise InputError(f"{path}: {key}: {name} is listed {count} times")
    by_idx = {shunt.idx: shunt for shunt in (*_own_shunts(grid, case, as_read), *stated)}
    return replace(grid, switched_shunts=tuple(by_idx.values()), tap_changers=tuple(changers))


def _stated_shunt(entry: ShuntEntry, grid: Grid, case: Case, path: Path) -> SwitchedShunt:
    where = f"{path}: switched_shunts: {entry.shunt}"
    shunt = _shunt(case["Shunt"][_position(case, "Shunt", entry.shunt, where)], grid, case)
    levels_mvar = np.unique(entry.levels_mvar)
    if len(levels_mvar) == 1:
        raise InputError(f"{where}: levels_mvar needs two different values")
    return replace(shunt, levels_mvar=_through(shunt.saved_mvar, levels_mvar))


def _own_shunts(grid: Grid, case: Case, as_read: Case) -> Iterator[SwitchedShunt]:
    """A `ShuntSw` switches its blocks in one after another, from none."""
    blocks = {(r["idx"], r["bus"]): r for r in as_read.get("ShuntSw", [])}
    for record in case.get("Shunt", []):
        if own := blocks.get((record["idx"], record["bus"])):
            shunt = _shunt(record, grid, case)
            sizes, counts = (np.atleast_1d(own.get(key, 0)) for key in ("bs", "ns"))
            if len(sizes) == len(counts) and (sizes * counts).any():
                steps_mvar = shunt.base_mvar * np.repeat(sizes, counts.astype(int))
                levels_mvar = np.unique(np.cumsum([0, *steps_mvar]).round(_DIGITS))
                yield replace(shunt, levels_mvar=_through(shunt.saved_mvar, levels_mvar))


def _shunt(record: Record, grid: Grid, case: Case) -> SwitchedShunt:
    """With no levels yet."""
    bus, given = grid.buses.index(str(record["bus"])), with_defaults("Shunt", record)
    base_mvar = given["Sn"] * (with_defaults("Bus", case["Bus"][bus])["Vn"] / given["Vn"]) ** 2
    return SwitchedShunt(record["idx"], bus, given["b"] * base_mvar, (), base_mvar)


def _tap_changer(entry: TapEntry, case: Case, path: Path) -> TapChanger:
    where = f"{path}: tap_changers: {entry.branch}"
    branch = _position(case, "Line", entry.branch, where)
    line = with_defaults("Line", case["Line"][branch])
    steps = math.floor((entry.max_ratio - entry.min_ratio) / entry.step + 1e-6)
    if not 1 <= steps <= _MOST_STEPS:
        raise InputError(
            f"{where}: max_ratio must lie from 1 to {_MOST_STEPS} steps of {entry.step:g} "
            "above min_ratio"
        )
    if not entry.min_ratio <= line["tap"] <= entry.max_ratio:
        raise InputError(
            f"{where} has a ratio of {line['tap']:g} in the case, "
            f"outside {entry.min_ratio:g} to {entry.max_ratio:g}"
        )
    ratios = (entry.min_ratio + entry.step * np.arange(steps + 1)).round(_DIGITS)
    return TapChanger(line["idx"], branch, line["tap"], _through(line["tap"], ratios))


def _through(saved: float, positions: Floats) -> tuple[float, ...]:
    """Where the case has a device is one of its positions too."""
    others = positions[~np.isclose(positions, saved, rtol=1e-6, atol=1e-9)]
    return tuple(sorted([float(saved), *others.tolist()]))


def _position(case: Case, model: str, name: str, where: str) -> int:
    found = [k for k, record in enumerate(case.get(model, [])) if str(record["idx"]) == name]
    if len(found) != 1:
        raise InputError(f"{where} is the idx of {len(found) or 'no'} {model} devices in service")
    return found[0]
