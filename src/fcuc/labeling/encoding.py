"""Scenarios and outcomes as they are stored: plain numbers and JSON."""

import json
from collections.abc import Sequence

import numpy as np

from fcuc.dynamics.outcome import Outcome, Status
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import Scenarios


def encode_scenarios(scenarios: Scenarios) -> list[bytes]:
    """A row of little-endian doubles for each scenario. Equal scenarios give equal bytes."""
    blocks = (scenarios.on, scenarios.wind_mw, scenarios.load_p_mw)
    sizes = np.tile([block.shape[1] for block in blocks], (len(scenarios), 1))
    table = np.column_stack(
        [
            sizes,
            scenarios.lost,
            scenarios.on,
            scenarios.p_mw,
            scenarios.wind_mw,
            scenarios.load_p_mw,
            scenarios.load_q_mvar,
        ]
    )
    # These columns are left off a row in which all are zero, so that its stored key stays valid.
    optional = np.hstack([scenarios.battery_mw, scenarios.reserve_mw, scenarios.derating_mw])
    left_out = np.isnan(scenarios.settings)
    settings = np.where(left_out, np.nan, scenarios.settings)  # NaN has many spellings
    rows = (np.hstack([table, optional, settings]) + 0.0).astype("<f8")  # -0.0 becomes 0.0
    widths = table.shape[1] + optional.shape[1] * optional.any(axis=1)
    widths = np.where(left_out.all(axis=1), widths, rows.shape[1])
    return [row[:width].tobytes() for row, width in zip(rows, widths, strict=True)]


def decode_scenarios(rows: Sequence[bytes], grid: Grid) -> Scenarios:
    units, farms, loads = len(grid.units), len(grid.farms), len(grid.loads)
    widths = [3, 1, units, units, farms, loads, loads, len(grid.batteries), len(grid.converters)]
    widths.append(units)
    has_settings = any(len(row) > 8 * sum(widths) for row in rows)
    table = np.zeros((len(rows), sum(widths) + has_settings * grid.controls.width))
    table[:, sum(widths) :] = np.nan
    for own, row in zip(table, rows, strict=True):
        own[: len(row) // 8] = np.frombuffer(row, "<f8")
    blocks = np.hsplit(table, np.cumsum(widths))
    _, lost, on, p_mw, wind_mw, load_p_mw, load_q_mvar, *optional = blocks
    lost_index = lost[:, 0].astype(np.int64)
    return Scenarios(
        on > 0, p_mw, wind_mw, load_p_mw, load_q_mvar, lost_index, grid.events, *optional
    )


def encode_outcome(outcome: Outcome) -> str:
    return json.dumps(vars(outcome), default=lambda array: array.tolist())


def lacks_measurements(text: bytes) -> bool:
    """Whether its lowest voltage was measured, by a release that did not measure the highest."""
    return b'"high_voltage_pu"' not in text and json.loads(text).get("voltage_pu") is not None


def decode_outcome(text: str | bytes) -> Outcome:
    fields = json.loads(text)
    fields["status"] = Status(fields["status"])
    if fields["p_mw"] is not None:
        fields["p_mw"] = tuple(fields["p_mw"])
    return Outcome(**fields)
