"""How much simulation repair spends on lowering the cost."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Effort:
    band_hz: float  # margin that is not worth giving back
    give_back_passes: int
    cheaper_rounds: int
    benefit_of_doubt: float  # share by which the caps of untried patterns are raised, to try them
    patterns_tried: int  # before a period is called infeasible
    first_retreat: float  # share of its output that a unit keeps when it first proves unstable


THOROUGH = Effort(
    band_hz=0.002,
    give_back_passes=4,
    cheaper_rounds=12,
    benefit_of_doubt=0.03,
    patterns_tried=3,
    first_retreat=0.96,
)
FRUGAL = Effort(
    band_hz=0.03,
    give_back_passes=1,
    cheaper_rounds=1,
    benefit_of_doubt=0.0,
    patterns_tried=1,
    first_retreat=0.88,
)
