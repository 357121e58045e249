"""The wide sample space: random commitments, outputs, weather, reserves and loads.

Samples are drawn a block at a time, each block from a generator of its own. So sample `i` depends
only on the seed, the stream and `i`: a larger budget extends a smaller one.
"""

import hashlib
import math
from functools import partial

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.errors import InputError
from fcuc.grid.contingency import ContingencySet
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import Scenarios
from fcuc.grid.study import Study
from fcuc.labeling.converter_space import draw_outputs, draw_reserves
from fcuc.labeling.merit_order import draw_points, with_losses

LOSS_SHARE = 0.01  # of the load; the simulator's power flow settles the rest

_BLOCK = 256
_COMMITMENT_TRIES = 12  # before load and wind are given up, so that hard hours are not thinned out
_MAX_DRAWS = 200  # of a block's worth of load and wind


def generator_for(seed: int, stream: str, position: int = 0) -> np.random.Generator:
    """A generator that is independent of those for any other seed, stream or position."""
    digest = hashlib.sha256(f"{seed}/{stream}/{position}".encode()).digest()
    return np.random.default_rng(int.from_bytes(digest))


def draw_scenarios(
    study: Study,
    seed: int,
    stream: str,
    start: int,
    count: int,
    contingencies: str = "all",
    load_deviation: float = 0.3,
    near_merit_order: bool = False,
) -> Scenarios:
    """Samples `start` to `start + count - 1` of a stream, such as "train" or "test".

    The contingency is any of those that `contingencies` counts. The operating points do not
    depend on it.
    """
    rule = ContingencySet.named(contingencies)
    if start < 0 or count < 0:
        raise ValueError(f"cannot draw {count} samples from position {start}")
    if len(study.grid.units) < 2:
        raise InputError(f"study {study.name}: it takes at least two units to survive losing one")
    first, offset = divmod(start, _BLOCK)
    draw = partial(_draw_block, load_deviation=load_deviation)
    blocks = [
        (_merit_order_block if near_merit_order else draw)(
            study, generator_for(seed, stream, block), rule
        )
        for block in range(first, first + max(1, math.ceil((offset + count) / _BLOCK)))
    ]
    return Scenarios.concatenate(blocks)[offset : offset + count]


def _merit_order_block(study: Study, rng: np.random.Generator, rule: ContingencySet) -> Scenarios:
    parts = []
    for _ in range(_MAX_DRAWS):
        parts.append(draw_points(study, rng, _BLOCK))
        if sum(map(len, parts)) >= _BLOCK:
            return with_losses(study.grid, Scenarios.concatenate(parts)[:_BLOCK], rule, rng)
    raise _cannot_balance(study)


def _draw_block(
    study: Study, rng: np.random.Generator, rule: ContingencySet, load_deviation: float
) -> Scenarios:
    grid, parts, found = study.grid, [], 0
    for _ in range(_MAX_DRAWS):
        load_p_mw, load_q_mvar = _draw_loads(study, rng, load_deviation)
        converter_mw = draw_outputs(grid, rng, _BLOCK)
        needed_mw = load_p_mw.sum(axis=1) * (1 + LOSS_SHARE) - converter_mw.sum(axis=1)
        on = _draw_commitments(study, rng, needed_mw)
        kept = on.any(axis=1)
        on, converter_mw = on[kept], converter_mw[kept]
        p_mw = _draw_unit_outputs(grid, rng, on, needed_mw[kept])
        lost = _choose_lost(grid, rng, on, p_mw, converter_mw, rule)
        wind_mw, battery_mw = np.hsplit(converter_mw, [len(grid.farms)])
        reserve_mw = draw_reserves(grid, rng, converter_mw)
        load_p_mw, load_q_mvar = load_p_mw[kept], load_q_mvar[kept]
        parts.append(
            Scenarios(
                on, p_mw, wind_mw, load_p_mw, load_q_mvar, lost, grid.events, battery_mw, reserve_mw
            )
        )
        found += len(on)
        if found >= _BLOCK:
            return Scenarios.concatenate(parts)[:_BLOCK]
    raise _cannot_balance(study)


def _cannot_balance(study: Study) -> InputError:
    grid, (low_mw, high_mw) = study.grid, study.load_range_mw
    return InputError(
        f"study {study.name}: almost no commitment of {_fewest_online(study)} or more units can "
        f"balance a load of {low_mw:g} to {high_mw:g} MW. All units together give "
        f"{grid.p_min_mw.sum():g} to {grid.p_max_mw.sum():g} MW and farms up to "
        f"{sum(farm.capacity_mw for farm in grid.farms):g} MW; check the load range and the limits"
    )


def _draw_loads(study: Study, rng: np.random.Generator, deviation: float) -> tuple[Floats, Floats]:
    p_mw, q_mvar = study.grid.share_load(rng.uniform(*study.load_range_mw, _BLOCK))
    p_scale, q_scale = np.maximum(rng.normal(1.0, deviation, (2, *p_mw.shape)), 0.0)
    return p_mw * p_scale, q_mvar * q_scale


def _fewest_online(study: Study) -> int:
    return max(2, math.ceil(study.min_online_share * len(study.grid.units) - 1e-9))


def _draw_commitments(study: Study, rng: np.random.Generator, needed_mw: Floats) -> Bools:
    """A commitment that can give `needed_mw`, or a row with nothing on where none was found."""
    grid, units = study.grid, len(study.grid.units)
    on = np.zeros((len(needed_mw), units), bool)
    waiting = np.arange(len(needed_mw))
    for _ in range(_COMMITMENT_TRIES):
        online = rng.integers(_fewest_online(study), units + 1, (len(waiting), 1))
        tried = rng.permuted(np.arange(units) < online, axis=1)
        target_mw = needed_mw[waiting]
        fits = (tried @ grid.p_min_mw <= target_mw) & (target_mw <= tried @ grid.p_max_mw)
        on[waiting[fits]] = tried[fits]
        waiting = waiting[~fits]
    return on


def _draw_unit_outputs(
    grid: Grid, rng: np.random.Generator, on: Bools, needed_mw: Floats
) -> Floats:
    """Uniform outputs, then the imbalance shared in proportion to each unit's room."""
    low_mw, high_mw = on * grid.p_min_mw, on * grid.p_max_mw
    p_mw = rng.uniform(low_mw, high_mw)
    short_mw = (needed_mw - p_mw.sum(axis=1))[:, None]
    room_mw = np.where(short_mw > 0, high_mw - p_mw, p_mw - low_mw)
    share = room_mw / np.maximum(room_mw.sum(axis=1, keepdims=True), 1e-12)
    return np.clip(p_mw + short_mw * share, low_mw, high_mw)


def _choose_lost(
    grid: Grid,
    rng: np.random.Generator,
    on: Bools,
    p_mw: Floats,
    converter_mw: Floats,
    rule: ContingencySet,
) -> Ints:
    of_units = rng.random(on.shape)  # drawn under every rule, to keep the later points the same
    if rule is ContingencySet.LARGEST:
        return np.where(on, p_mw, -np.inf).argmax(axis=1)
    of_others = rng.spawn(1)[0].random((len(on), len(grid.converters) + len(grid.events)))
    counted = rule.counted(on, p_mw, converter_mw, grid.events)
    return np.where(counted, np.hstack([of_units, of_others]), -np.inf).argmax(axis=1)
