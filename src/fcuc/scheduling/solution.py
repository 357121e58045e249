"""What scheduling hands back."""

from dataclasses import dataclass

from fcuc.grid.schedule import Schedule


@dataclass(frozen=True, eq=False)
class Solution:
    schedule: Schedule
    cost: float  # fixed, marginal and start-up costs, without penalties
    mip_gap: float
    solve_seconds: float  # building and solving
    hit_time_limit: bool
    encoding: str  # none, patterns, generated or big_m
    stability_penalty: float = 0.0  # what the stability network's objections add to the objective
