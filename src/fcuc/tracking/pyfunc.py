"""Registered networks as `mlflow.pyfunc` models.

The input is a table with a row for each scenario, in the columns of `labels.csv`. Each column has a
second spelling, which earlier models demand. A signature cannot say "one or the other", so it calls
them all optional.
"""

import importlib.metadata
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from fcuc.arrays import Bools, Floats
from fcuc.errors import InputError
from fcuc.grid.contingency import Contingency, ContingencySet
from fcuc.grid.scenarios import Scenarios
from fcuc.spreadsheet import guard_text, unguard_text
from fcuc.tracking.library import mlflow
from fcuc.tracking.model_files import FILE_NAME, Role, StoredNetwork, decode
from fcuc.tracking.pair import ModelCard, ModelPair

DATA_FILE = f"data/{FILE_NAME}"  # within a saved model
OUTPUT_COLUMN = {Role.NADIR: "nadir_hz", Role.STABILITY: "probability_stable"}
_IN_DOMAIN = "in_domain"
_LOST = ("tripped_unit", "lost_unit")
_AS_LARGE = 0.98  # of the largest output: the power flow moves units that were level

Spellings = tuple[str, str]  # of one column: as in labels.csv, and the other


def save_model(folder: Path, content: bytes, pair: ModelPair, role: Role) -> None:
    """Wrap an encoded network in MLflow's model folder."""
    column, schema, example = mlflow.types.ColSpec, mlflow.types.Schema, pair.example
    inputs: list[Any] = []
    for spelling, on_type in enumerate(("long", "boolean")):
        inputs.append(column("string", _LOST[spelling], required=False))
        inputs += [
            column(on_type if field == "on" else "double", names[spelling], required=False)
            for field, columns in _columns(pair.card).items()
            for names in columns
        ]
    outputs: list[Any] = [column("double", OUTPUT_COLUMN[role]), column("boolean", _IN_DOMAIN)]
    events = {event.name: list(event.resources) for event in example.events} if example else {}
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="mlflow")
        data = Path(scratch) / FILE_NAME
        data.write_bytes(content)
        mlflow.pyfunc.save_model(
            str(folder),
            loader_module=__name__,
            data_path=str(data),
            signature=mlflow.models.ModelSignature(schema(inputs), schema(outputs)),
            input_example=_frame(pair.card, example) if example else None,
            model_config={"events": events} if events else None,
            pip_requirements=[f"fcuc=={importlib.metadata.version('fcuc')}"],
        )


@dataclass(frozen=True)
class _Predictor:
    stored: StoredNetwork
    events: dict[str, list[int]]  # the resources that each of the study's own contingencies loses

    def predict(self, frame: pd.DataFrame, params: Any = None) -> pd.DataFrame:
        role, card = self.stored.header.role, self.stored.header.card
        scenarios = _scenarios(card, self.events, frame)
        if role is Role.NADIR:
            values = self.stored.as_nadir().nadir_hz(scenarios)
        else:
            values = expit(self.stored.as_stability().margin(scenarios))
        columns = {OUTPUT_COLUMN[role]: values, _IN_DOMAIN: _in_domain(card, scenarios)}
        return pd.DataFrame(columns, index=frame.index)


def _load_pyfunc(path: str, model_config: dict[str, Any] | None = None) -> _Predictor:
    """MLflow calls this by name."""
    return _Predictor(decode(Path(path).read_bytes(), path), (model_config or {}).get("events", {}))


def _columns(card: ModelCard) -> dict[str, list[Spellings]]:
    """The columns of each field of `Scenarios`."""
    devices = {
        "on": (card.units, "on"),
        "p_mw": (card.units, "p_mw"),
        "wind_mw": (card.farms, "wind_mw"),
        "load_p_mw": (card.loads, "load_mw"),
        "load_q_mvar": (card.loads, "load_mvar"),
        "battery_mw": (card.batteries, "p_mw"),
        "reserve_mw": (card.responding, "reserve_mw"),
    }
    return {
        field: [(guard_text(f"{name}_{suffix}"), f"{field}.{name}") for name in names]
        for field, (names, suffix) in devices.items()
    }


def _contingencies(card: ModelCard) -> tuple[str, ...]:
    """In the order of `Grid.contingencies`."""
    return (*card.units, *card.farms, *card.batteries, *card.events)


def _responding(card: ModelCard) -> Floats:
    """A row for each plant that holds a reserve, with a 1 at its place among the converters."""
    converters = card.farms + card.batteries
    return np.eye(len(converters))[[converters.index(name) for name in card.responding]]


def _frame(card: ModelCard, scenarios: Scenarios) -> pd.DataFrame:
    table: dict[str, Any] = {_LOST[0]: [_contingencies(card)[lost] for lost in scenarios.lost]}
    for field, columns in _columns(card).items():
        block = getattr(scenarios, field).astype(np.int64 if field == "on" else float)
        block = block @ _responding(card).T if field == "reserve_mw" else block
        table |= {names[0]: values for names, values in zip(columns, block.T, strict=True)}
    return pd.DataFrame(table)


def _scenarios(card: ModelCard, events: dict[str, list[int]], frame: pd.DataFrame) -> Scenarios:
    lost_column, every = _column_in(frame, _LOST), _contingencies(card)
    known = [name for name in every if name in events or name not in card.events]
    if card.contingencies != ContingencySet.INFEEDS:
        known = list(card.units)
    names = [unguard_text(str(name)) for name in frame[lost_column]]
    if unknown := sorted(set(names) - set(known)):
        raise InputError(f"{lost_column} '{unknown[0]}' is none of {', '.join(known)}")
    lost = np.array([every.index(name) for name in names], np.int64)
    blocks = {
        field: frame[[_column_in(frame, names) for names in columns]].to_numpy(float)
        for field, columns in _columns(card).items()
    }
    if len(gaps := np.flatnonzero(~np.isfinite(np.hstack([*blocks.values()])).all(axis=1))):
        raise InputError(f"row {gaps[0] + 1}: a value is missing or not finite")
    blocks["reserve_mw"] = blocks["reserve_mw"] @ _responding(card)
    on = blocks.pop("on").astype(bool)
    is_lost = np.arange(on.shape[1]) == lost[:, None]
    if len(offline := np.flatnonzero((is_lost & ~on).any(axis=1))):
        raise InputError(f"row {offline[0] + 1}: {lost_column} '{names[offline[0]]}' is off")
    own = tuple(Contingency(name, tuple(events.get(name, ()))) for name in card.events)
    return Scenarios(on=on, p_mw=on * blocks.pop("p_mw"), lost=lost, events=own, **blocks)


def _column_in(frame: pd.DataFrame, names: Spellings) -> str:
    for name in names:
        if name in frame:
            return name
    raise InputError(f"the table has no column '{names[0]}', nor '{names[1]}'")


def _in_domain(card: ModelCard, scenarios: Scenarios) -> Bools:
    """Whether training saw such a load, such wind and such a loss."""

    domain, wind_mw = card.domain, scenarios.wind_mw
    totals = (domain.load, scenarios.load_mw), (domain.total_wind, wind_mw.sum(axis=1))
    inside = np.ones(len(scenarios), bool)
    for trained, values_mw in (*totals, *zip(domain.farms, wind_mw.T, strict=True)):
        inside &= np.array([value_mw in trained for value_mw in values_mw], bool)
    if card.contingencies == ContingencySet.LARGEST:
        inside &= scenarios.lost_mw >= _AS_LARGE * scenarios.p_mw.max(axis=1)
    return inside
