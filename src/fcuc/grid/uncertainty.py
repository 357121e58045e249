"""The band of forecast error across which a schedule must stay secure."""

from dataclasses import dataclass

from fcuc.errors import InputError

_WIDEST = {"load_share": 0.25, "wind_share": 1.0}


@dataclass(frozen=True)
class Uncertainty:
    """The load, and each farm's wind or sun, may be off by these shares either way."""

    load_share: float = 0.0
    wind_share: float = 0.0

    def __post_init__(self) -> None:
        for name, widest in _WIDEST.items():
            if not 0 <= (share := getattr(self, name)) <= widest:
                raise InputError(f"uncertainty.{name} must be from 0 to {widest:g}, not {share}")
