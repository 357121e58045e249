"""What a user can set about a backtest."""

from dataclasses import dataclass

from fcuc.errors import InputError


@dataclass(frozen=True)
class BacktestSettings:
    look_ahead_h: float = 6.0
    stretches: int | None = None  # run side by side; all but the first start with the units free
    audit_closest: int = 2  # trips of each day that stock ANDES simulates again
    audit_share: float = 0.005  # of the others

    def __post_init__(self) -> None:
        ranges = {
            "look_ahead_h": (0, 48),
            "stretches": (1, 366),
            "audit_closest": (0, 10_000),
            "audit_share": (0, 1),
        }
        for name, (low, high) in ranges.items():
            if (value := getattr(self, name)) is not None and not low <= value <= high:
                raise InputError(f"backtest.{name} must be from {low} to {high:,}, not {value}")
