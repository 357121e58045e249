"""A study with no dynamic data, and a simulator that takes no time and fails on request."""

import contextlib
import os
import signal
import sqlite3
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from fcuc.dynamics.outcome import Outcome, Status
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid, Load
from fcuc.grid.plants import Farm, Machine, Unit
from fcuc.grid.study import Study
from fcuc.labeling.space import draw_scenarios

CHECKOUT = Path(__file__).parents[2]


def toy_study(units=6, farms=3, load_range_mw=(700.0, 1500.0), min_online_share=0.0):
    grid = Grid(
        base_mva=100.0,
        frequency_hz=60.0,
        buses=("1",),
        branches=(),
        shunt_pu=np.zeros(1, complex),
        loads=tuple(Load(f"L{i}", "1", 100.0 + i, 30.0 * (-1) ** i) for i in range(8)),
        units=tuple(
            Unit(f"G{i}", "1", 60.0 + i, 300.0 + 20 * i, 1, 1, 1, 100, 100, 1, 1)
            for i in range(units)
        ),
        machines=(Machine(400.0, 4.0, 100.0, 400.0, 1.0),) * units,
        farms=tuple(Farm(f"W{i}", "1", 150.0) for i in range(farms)),
    )
    forecast = Forecast(np.array([1000.0]), np.zeros((1, farms)))
    return Study("toy", grid, {}, (), (), forecast, load_range_mw, "current", min_online_share)


def toy_scenarios(count, start=0):
    return draw_scenarios(toy_study(), 0, "train", start, count)


def toy_labels(scenarios):
    """The drop grows with the lost power and shrinks with the units that are left."""
    drops_hz = scenarios.lost_mw / (scenarios.on.sum(axis=1) - 1) / 80
    return [
        Outcome(Status.STABLE, tuple(p_mw), 60 - drop_hz, 3.0, "1", drop_hz / 2, 10.0)
        if drop_hz < 2.5
        else Outcome(Status.ANGLE, tuple(p_mw))
        for p_mw, drop_hz in zip(scenarios.p_mw, drops_hz, strict=True)
    ]


@dataclass(frozen=True)
class Fault:
    """Calls `action` on meeting the scenario with that load; only once if `marker` is given."""

    load_mw: float
    action: object
    marker: Path | None = None


@dataclass(frozen=True)
class ToyRecipe:
    """Its own simulator too."""

    fingerprint: str = "toy"
    name: str = "toy"
    batch_size: int = 4
    faults: tuple[Fault, ...] = ()
    on_build: object = None
    on_batch: object = None

    def build(self):
        if self.on_build:
            self.on_build()
        return self

    def label(self, scenarios):
        if self.on_batch:
            self.on_batch()
        for fault in self.faults:
            if fault.load_mw in scenarios.load_mw and first_time(fault.marker):
                fault.action()
        return toy_labels(scenarios)


def first_time(marker):
    if marker is None:
        return True
    first = not marker.exists()
    marker.touch()
    return first


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def hang():
    time.sleep(600)


def throw(error):
    raise error


def listening_addresses(processes):
    addresses = set()
    for process in processes:
        try:
            sockets = process.net_connections("inet")
        except psutil.NoSuchProcess:
            continue
        addresses |= {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN}
    return {address.removeprefix("::ffff:") for address in addresses}


def survivors(processes, timeout_s=20):
    """Those of `processes` that have not ended in time. A zombie has ended."""

    def runs(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + timeout_s
    while (processes := list(filter(runs, processes))) and time.monotonic() < deadline:
        time.sleep(0.1)
    return processes


def count_tagged(store, recipe, purpose):
    """How many stored labels have served this purpose."""
    query = (
        "SELECT count(*) FROM purposes JOIN labels USING (key) "
        "WHERE purposes.recipe = ? AND purpose = ?"
    )
    with contextlib.closing(sqlite3.connect(store.path)) as database:
        return database.execute(query, (recipe, purpose)).fetchone()[0]
