"""Find the worst rows of a verification."""

from fcuc.dynamics.outcome import Outcome, Status
from fcuc.security.verification import Verification


def stable_nadir_hz(outcome: Outcome) -> float | None:
    """The nadir, which means something only if the run was stable."""
    return outcome.nadir_hz if outcome.status is Status.STABLE else None


def rows_worst_first(verification: Verification, nadir_only: bool = False) -> list[int]:
    """Unstable rows, then rows that could not be simulated, then the rest by rising margin.

    Among rows with no nadir, the larger loss comes first.
    """
    lost_mw = verification.scenarios.lost_mw

    def rank(row: int) -> tuple[int, float]:
        outcome = verification.outcomes[row]
        if (nadir_hz := stable_nadir_hz(outcome)) is not None:
            return 2, nadir_hz if nadir_only else float(verification.limits.margins(outcome).min())
        return (0 if outcome.status.is_unstable else 1), -lost_mw[row]

    return sorted(range(len(verification.outcomes)), key=rank)


def worst_row(verification: Verification, nadir_only: bool = False) -> int | None:
    """The row that the report shows as the worst case, or None if there are no rows."""
    return next(iter(rows_worst_first(verification, nadir_only)), None)


def worst_row_by_period(verification: Verification, nadir_only: bool = False) -> list[int | None]:
    """An entry for each period: its worst row, or None if it has no rows."""
    worst: dict[int, int] = {}
    for row in rows_worst_first(verification, nadir_only):
        worst.setdefault(int(verification.period[row]), row)
    return [worst.get(period) for period in range(verification.periods)]
