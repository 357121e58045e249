"""A backtest's table of days, its verdict in words, and its page."""

from collections import Counter
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from fcuc.dynamics.recipe import STOCK
from fcuc.files import write_atomically
from fcuc.reporting.charts import chart_of
from fcuc.reporting.figures.days import by_day
from fcuc.reporting.page import rendered
from fcuc.reporting.periods import Cell, Table, measured_cell
from fcuc.reporting.tables import FORMAT_VERSION
from fcuc.reporting.wording import counted, printable, typical_dynamics_words
from fcuc.spreadsheet import write_csv

_NOTES_PRINTED = 10


@dataclass(frozen=True)
class DayFigures:
    """All but `binding` and `notes` are columns of `days.csv`."""

    cost: float
    periods: int
    secure_periods: int
    shed_mwh: float
    seconds: float
    ordinary_cost: float | None
    curtailed_mwh: float
    lowest_stable_nadir_hz: float | None
    least_margin: float
    trips: int
    audited_trips: int
    overruled_trips: int  # stock ANDES gave the other verdict
    periods_beyond_limits: int  # before any loss
    binding: dict[str, int]  # in how many periods each loss has the least margin
    notes: list[str]
    violations: int = 0  # of limits and rules, before any loss

    @property
    def is_secure(self) -> bool:
        return self.secure_periods == self.periods and not self.violations


@dataclass(frozen=True)
class Backtest:
    study: str
    extent: str
    dates: tuple[str, ...]
    days: tuple[DayFigures, ...]
    simulator: str
    on_actuals: bool
    warnings: tuple[str, ...]
    seams: tuple[str, ...] = ()  # the days that start afresh
    typical_dynamics: tuple[str, ...] = ()
    units: int = 0
    limit_hz: float | None = None  # on the nadir
    basis: tuple[str, ...] = ()  # what secure means, and how the days were scheduled

    def column(self, name: str) -> list[Any]:
        return [getattr(day, name) for day in self.days]

    @property
    def totals(self) -> dict[str, Any]:
        names = [
            name for name in _COLUMNS if name not in ("lowest_stable_nadir_hz", "least_margin")
        ]
        columns = {name: self.column(name) for name in names}
        sums = {name: None if None in own else sum(own) for name, own in columns.items()}
        violations = sum(self.column("violations"))
        return {
            "days": len(self.days),
            **sums,
            "violations": violations,
            "feasible": not violations,
        }

    @property
    def is_secure(self) -> bool:
        return all(day.is_secure for day in self.days)

    @property
    def lines(self) -> list[str]:
        """The headline is first."""
        total = self.totals
        basis = "dispatched again on what happened" if self.on_actuals else "at the forecast"
        cost = f"Cost: {total['cost']:,.0f}"
        if total["ordinary_cost"] is not None:
            cost += f", and {total['ordinary_cost']:,.0f} for the ordinary UC"
        judge = f"Stock ANDES judged all {total['trips']:,} trips."
        if self.simulator != STOCK:
            judge = (
                f"The compiled simulator judged {total['trips']:,} trips. Stock ANDES repeated "
                f"{total['audited_trips']:,}, the closest calls and a random share, and overruled "
                f"{total['overruled_trips']:,}."
            )
        if self.typical_dynamics:
            judge += f" {typical_dynamics_words(self.typical_dynamics, self.units)}"
        beyond = counted(total["periods_beyond_limits"], "period")
        infeasible = f"Not feasible, with {counted(total['violations'], 'violation')}. "
        return [
            f"{infeasible if total['violations'] else ''}"
            f"Secure in {total['secure_periods']:,} of {counted(total['periods'], 'period')} over "
            f"{counted(total['days'], 'day')}, {basis}.",
            *[f"{beyond} broke a limit or a rule before any loss."]
            * bool(total["periods_beyond_limits"]),
            f"Forecast: {self.extent}.",
            f"{cost}. Load shed: {total['shed_mwh']:,.1f} MWh. "
            f"Curtailed: {total['curtailed_mwh']:,.0f} MWh.",
            *self.basis,
            judge,
            *[f"These days start with the units free: {', '.join(self.seams)}."] * bool(self.seams),
            *(f"Warning: {printable(warning)}" for warning in self.warnings),
        ]

    @property
    def notes(self) -> list[str]:
        dated = zip(self.dates, self.days, strict=True)
        return [f"Day {date}: {printable(note)}" for date, day in dated for note in day.notes]

    @property
    def text(self) -> str:
        """For the terminal."""
        notes, left = self.notes[:_NOTES_PRINTED], len(self.notes[_NOTES_PRINTED:])
        notes += [f"report.html has {counted(left, 'more note')} on single days."] * bool(left)
        return "\n".join([*self.lines, *(f"Warning: {note}" for note in notes)])


_COLUMNS = [field.name for field in fields(DayFigures)][:-3]


def write_days(path: Path, found: Backtest) -> None:
    columns: dict[str, list[Any]] = {"date": list(found.dates)} | {
        name: found.column(name) for name in _COLUMNS
    }
    columns["format_version"] = [FORMAT_VERSION] * len(found.days)
    columns["violations"] = found.column("violations")
    write_csv(path, list(columns), zip(*columns.values(), strict=True))


def write_backtest_report(path: Path, found: Backtest) -> None:
    panels = {
        "Cost": {"Schedule": "cost", "Ordinary UC": "ordinary_cost"},
        "Energy (MWh)": {"Curtailed": "curtailed_mwh", "Load shed": "shed_mwh"},
        "Lowest stable nadir (Hz)": {"Nadir": "lowest_stable_nadir_hz"},
        "Least margin of any criterion": {"Margin": "least_margin"},
    }
    charts = [
        chart_of(
            by_day(
                title,
                found.dates,
                {label: found.column(name) for label, name in series.items()},
                found.limit_hz if "Nadir" in series else None,
            ),
            title,
            f"{title}, day by day. The table of days has the values.",
        )
        for title, series in panels.items()
    ]
    binding = sum(map(Counter[str], found.column("binding")), Counter[str]())
    losses = tuple((Cell(printable(name)), Cell(f"{n:,}")) for name, n in binding.most_common())
    days = tuple(
        (
            Cell(date),
            Cell(f"{day.secure_periods} of {day.periods}", not day.is_secure),
            *(
                Cell("-" if value is None else f"{value:,.0f}")
                for value in (day.cost, day.ordinary_cost, day.curtailed_mwh, day.shed_mwh)
            ),
            measured_cell(day.lowest_stable_nadir_hz, found.limit_hz),
            measured_cell(day.least_margin, 0.0),
        )
        for date, day in zip(found.dates, found.days, strict=True)
    )
    header = ("Day", "Secure periods", "Cost", "Ordinary UC", "Curtailed (MWh)", "Shed (MWh)")
    page = rendered(
        "backtest.html.j2",
        found=found,
        charts=charts,
        losses=Table(("Lost", "Periods"), losses),
        days=Table((*header, "Nadir (Hz)", "Least margin"), days),
    )
    write_atomically(path, page)
