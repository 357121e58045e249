"""The concave network as a torch module. Its signs are kept by learning their logarithms."""

from collections.abc import Hashable, Sequence
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from fcuc.arrays import Floats, Ints
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import Scenarios
from fcuc.learning.concave import (
    ConcaveNetwork,
    Survivors,
    context_of,
    secure_loss_mw,
    survivors_of,
    totals_of,
)

_MOST_GROUPS = 12  # of units; each is two terms of every tangent plane
_FREE_TOTALS = 4  # that may count either way, as the flows and voltages of a region do
_PLANES_OF_A_MINIMUM = 16
_STEP = 0.02  # of the drop's logarithm, for the slope by it
_LEAST_SLOPE = 0.02  # of `G` by that logarithm, as a share of the scale
_OWN = 0.3  # how fast a site's own weights move, against its group's


class ConcaveModule(nn.Module):
    """It gives the logarithm of the drop, by one Newton step from the simulated drop.

    An error in MW would not do as the loss: the other outputs and the load reveal the lost MW,
    so a network that only repeated them would have none.
    """

    def __init__(
        self,
        grid: Grid,
        typical: Scenarios,
        drop_hz: float,
        hidden: Sequence[int],
        generator: torch.Generator,
    ) -> None:
        super().__init__()
        self._nominal_hz, self._resources = grid.frequency_hz, len(grid.resources)
        size_mw = np.append(np.maximum(grid.p_max_mw, 1.0), grid.converter_rating_mw)
        group, bus = _groups(grid), _numbered(grid.resource_bus.tolist())
        site = _numbered(list(zip(bus, group, size_mw, strict=True)))
        scale_mw = max(float(np.quantile(typical.lost_mw, 0.75)), 1.0)
        load_scale_mw = float(np.abs(typical.load_mw).mean())
        is_unit = np.arange(len(group)) < len(grid.units)
        governed = [machine.droop_mw_per_hz > 0 for machine in grid.machines]
        responds, member = np.append(governed, grid.responds), np.eye(group.max() + 1)[group]
        of_inertia = member * np.append(grid.inertia_mws, 0 * grid.responds)[:, None]
        of_response = member * responds[:, None]
        converter_mw_per_hz = [
            c.rating_mw / (c.response.droop * grid.frequency_hz) if c.response else 0.0
            for c in grid.converters
        ]
        mw_per_hz = np.append([m.droop_mw_per_hz for m in grid.machines], converter_mw_per_hz)
        self.constants: dict[str, Floats] = {
            "drop_hz": np.array(drop_hz),
            "scale_mw": np.array(scale_mw),
            "load_scale_mw": np.array(load_scale_mw),
            "mean_load": typical.load_p_mw.mean(axis=0) / load_scale_mw,
            "governor_max_mw": np.array([m.governor_max_mw for m in grid.machines]),
            "turbine_max_mw": grid.p_max_mw + [unit.overload_mw for unit in grid.units],
        }
        given = self.constants | {
            # The MW that inertia alone gives for one second of the drop.
            "inertia": _used(of_inertia) * 2 * drop_hz / grid.frequency_hz / scale_mw,
            "response": _used(of_response) / scale_mw,
            "cap": np.minimum(0.6 * mw_per_hz * drop_hz, size_mw),
            "size": is_unit * size_mw / scale_mw,
            "load_spread": np.array(typical.load_p_mw.std(axis=0).sum() / load_scale_mw + 1e-3),
        }
        self._given = {name: torch.tensor(a, dtype=torch.float32) for name, a in given.items()}
        self._group, self._bus, self._site = map(torch.tensor, (group, bus, site))
        inertias, responses = given["inertia"].shape[1], given["response"].shape[1]
        self._counts = inertias, responses, _FREE_TOTALS
        minima = max(hidden[0] // _PLANES_OF_A_MINIMUM, 1)
        planes, widths = hidden[0] // minima * minima, list(hidden[1:] or hidden[:1])
        widths.append(2 * sum(self._counts) + planes + 2)
        groups, buses, sites = (int(numbers.max()) + 1 for numbers in (group, bus, site))

        def drawn(spread: float, *shape: int) -> nn.Parameter:
            return nn.Parameter(spread * torch.randn(shape, generator=generator))

        self.of_group, self.of_site = drawn(0, groups, 2), drawn(0, sites, 3)
        self.free_by_bus = drawn(0.3, buses, _FREE_TOTALS)
        self.free_by_site = drawn(0.1, sites, _FREE_TOTALS)
        self.of_plane = drawn(0.2, sum(self._counts) + 3, planes)
        self.softness = drawn(0, minima)
        self.lost = drawn(0.1, groups + buses + sites + len(grid.events), widths[0])
        self.by_load = drawn(0.1, len(grid.loads), widths[0])
        self.layers = nn.ParameterList(
            drawn(0.0 if after == widths[-1] else before**-0.5, before + 1, after)
            for before, after in pairwise(widths)
        )
        named = np.hstack([np.eye(n.max() + 1)[n] for n in (group, bus, site)])
        self._named = torch.block_diag(torch.tensor(named).float(), torch.eye(len(grid.events)))
        # Each plane starts as the balance of energy up to its own time after the loss.
        self._time_s = torch.logspace(0, 1.3, planes // minima).repeat(minima)

    def examples(self, scenarios: Scenarios, drop_hz: Floats) -> Floats:
        """The table that `forward` reads."""
        last = scenarios.lost, scenarios.lost_mw, self.log_drop(drop_hz)
        return np.column_stack(
            [*survivors_of(self.constants, scenarios), scenarios.load_p_mw, *last]
        )

    def log_drop(self, drop_hz: Floats) -> Floats:
        return np.log(np.maximum(drop_hz / self.constants["drop_hz"], 0.01))

    def forward(self, table: Tensor) -> Tensor:
        weights, width = self._weights(), self._resources
        left = Survivors(*table[:, : 3 * width].split(width, dim=1))
        lost, lost_mw, log_drop = table[:, -3:].T
        context = context_of(weights, lost.long(), table[:, 3 * width : -3], torch)
        below_mw, above_mw = (
            secure_loss_mw(weights, totals_of(weights, left, drop, torch), context, drop, torch)[0]
            for drop in ((log_drop - _STEP).exp(), (log_drop + _STEP).exp())
        )
        least_mw = _LEAST_SLOPE * weights["scale_mw"] * log_drop.exp().clamp(max=1)
        slope_mw = (above_mw - below_mw) / (2 * _STEP) + least_mw
        return log_drop + torch.asinh((lost_mw - (above_mw + below_mw) / 2) / slope_mw)

    def to_arrays(self) -> ConcaveNetwork:
        weights = {name: w.detach().double().numpy() for name, w in self._weights().items()}
        return ConcaveNetwork(weights | self.constants, self._nominal_hz)

    def _weights(self) -> dict[str, Tensor]:
        given, (inertias, responses, free) = self._given, self._counts
        cap, cap_growth = self.of_group[self._group].T
        own_cap, own_inertia, own_response = (_OWN * self.of_site[self._site]).exp().T
        by_inertia, by_response, by_free, others = self.of_plane.split([*self._counts, 3])
        resources, planes = self._resources, len(self._time_s)
        free_by_on = _OWN * self.free_by_site[self._site] * given["size"][:, None]
        blocks = {
            "by_on": [
                given["inertia"] * own_inertia[:, None],
                torch.zeros(resources, responses),
                free_by_on,
            ],
            "by_response": [
                torch.zeros(resources, inertias),
                given["response"] * own_response[:, None],
                torch.zeros(resources, free),
            ],
            "by_output": [
                torch.zeros(resources, inertias + responses),
                _OWN * self.free_by_bus[self._bus] / given["scale_mw"],
            ],
        }
        delivered = self._time_s / (self._time_s + 3)
        weights = {name: torch.cat(parts, 1) for name, parts in blocks.items()} | {
            "cap_mw": given["cap"] * cap.exp() * own_cap,
            "cap_growth": 0.8 * cap_growth.exp(),
            "slopes": torch.cat(
                [torch.zeros(inertias, planes), delivered * by_response.exp(), 0.1 * by_free]
            ),
            "drop_slopes": torch.cat(
                [by_inertia.exp() / self._time_s, torch.zeros(responses + free, planes)]
            ),
            "growth": others[0].exp(),
            "drop_bias": 0.02 * others[1].exp(),
            "load_damping": 0.02 * others[2].exp(),
            "softness": 0.1 * self.softness.exp(),
            "is_free": (torch.arange(sum(self._counts)) >= inertias + responses).float(),
            "contingency": self._named @ self.lost,
            "by_load": self.by_load / given["load_spread"],
        }
        for number, layer in enumerate(self.layers):
            scale = 0.1 if number + 1 == len(self.layers) else 1.0  # a correction, and so small
            weights[f"layer{number}"] = scale * layer[:-1]
            weights[f"layer{number}_bias"] = scale * layer[-1]
        return weights | {name: given[name] for name in self.constants}


def _groups(grid: Grid) -> Ints:
    """By resource. Units of one technology and size share a group, or of like size if need be."""
    kinds = [
        (unit.kind, machine.droop_mw_per_hz > 0)
        for unit, machine in zip(grid.units, grid.machines, strict=True)
    ]
    rank, own = np.unique(grid.p_max_mw, return_inverse=True)[1], np.arange(len(kinds))
    for merged in range(1, len(kinds) + 1):
        if own.max() < _MOST_GROUPS:
            break
        own = _numbered(list(zip(kinds, rank // merged, strict=True)))
    converters = [(type(c).__name__, c.response) for c in grid.converters]
    return np.append(own, own.max() + 1 + _numbered(converters))


def _numbered(keys: Sequence[Hashable]) -> Ints:
    """Equal keys get the same number, counted from 0."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], int)


def _used(columns: Floats) -> Floats:
    return columns[:, columns.any(axis=0)]
