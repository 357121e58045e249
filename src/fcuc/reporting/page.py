"""The report: one HTML page that needs no network and runs no script."""

import math
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from fcuc.dynamics.measurements import BLANKING_S
from fcuc.dynamics.outcome import Status
from fcuc.files import write_atomically
from fcuc.reporting import charts
from fcuc.reporting.content import ReportContent
from fcuc.reporting.economics import cost_table, output_tables, price_table, technology_tables
from fcuc.reporting.periods import Cell, Table, period_table
from fcuc.reporting.sensitivity import sensitivity_table, tried_words
from fcuc.reporting.trips import extra_unit_table, trip_table
from fcuc.reporting.verdict import Fact, case_words, verdict_of
from fcuc.reporting.wording import (
    outcome_words,
    period_heading,
    period_name,
    period_noun,
    printable,
    tightest_words,
)
from fcuc.reporting.worst import rows_worst_first, worst_row, worst_row_by_period

_MOST_FAILURES_LISTED = 12
_MOST_TRIPS_LISTED = 1500


def write_report(path: Path, content: ReportContent) -> None:
    write_atomically(path, render_report(content))


def rendered(template: str, **values: object) -> str:
    environment = Environment(
        loader=PackageLoader("fcuc.reporting"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["figure"] = _figure_or_dash
    page = environment.get_template(template).render(**values)
    return page.encode(errors="backslashreplace").decode()  # a path need not be valid Unicode


def render_report(content: ReportContent) -> str:
    verification, secure = content.plan.verification, content.plan.verification.row_is_secure
    failed = [row for row in rows_worst_first(verification) if not secure[row]]
    return rendered(
        "report.html.j2",
        content=content,
        blanking_s=BLANKING_S,
        noun=period_noun(content.forecast),
        verdict=verdict_of(content),
        violations=_violation_table(content),
        failures=trip_table(content, failed[:_MOST_FAILURES_LISTED]),
        binding=trip_table(
            content, [row for row in worst_row_by_period(verification) if row is not None]
        ),
        trips=trip_table(content, range(min(len(secure), _MOST_TRIPS_LISTED))),
        extra_units=extra_unit_table(content),
        sensitivity=sensitivity_table(content),
        sensitivity_trips=tried_words(content),
        outputs=output_tables(content),
        technologies=technology_tables(content),
        commitment_charts=charts.commitment_charts(content),
        costs=cost_table(content),
        prices=price_table(content),
        failure_count=len(failed),
        periods=period_table(content),
        worst_case=_worst_case(content),
        provenance=_provenance(content),
        forecast_charts=charts.forecast_charts(content),
        schedule_charts=charts.schedule_charts(content),
        security_charts=charts.security_charts(content),
        trajectory_charts=charts.trajectory_charts(content),
        learning_charts=charts.learning_charts(content),
    )


def _figure_or_dash(value: float | None, spec: str) -> str:
    return format(value, spec) if value is not None and math.isfinite(value) else "-"


def _violation_table(content: ReportContent) -> Table:
    rows = (
        (
            Cell(period_name(content.forecast, violation.period - 1)),
            Cell(printable(violation.message)),
        )
        for violation in content.plan.verification.violations[:_MOST_TRIPS_LISTED]
    )
    return Table((period_heading(content.forecast), "Violation"), tuple(rows))


def _worst_case(content: ReportContent) -> str:
    verification = content.plan.verification
    if (row := worst_row(verification)) is None:
        return "No trip was simulated."
    outcome = verification.outcomes[row]
    words = outcome_words(outcome, verification.limits.nadir_hz)
    if outcome.nadir_bus is not None and outcome.nadir_time_s is not None:
        words += f" at bus {outcome.nadir_bus}, {outcome.nadir_time_s:.1f} s after the trip"
    several_limits = len(verification.limits.limited) + bool(outcome.breach) > 1
    if outcome.status is Status.STABLE and several_limits:
        words += f"; least margin: {tightest_words(outcome, verification.limits)}"
    if outcome.detail:
        words += f"; {outcome.detail.rstrip('.')}"
    return f"In {case_words(content, row)}: {words}."


def _provenance(content: ReportContent) -> list[Fact]:
    grid, provenance, plan = content.grid, content.provenance, content.plan
    settings = provenance.simulation
    size = (
        f"buses: {len(grid.buses)}, units: {len(grid.units)}, farms: {len(grid.farms)}, "
        f"batteries: {len(grid.batteries)}, {grid.frequency_hz:g} Hz"
    )
    simulation = (
        f"horizon {settings.horizon_s:g} s, step {settings.step_s:g} s, "
        f"tolerance {settings.tolerance:g}, RoCoF window {settings.rocof_window_s:g} s"
    )
    return [
        Fact("Study", provenance.study, size),
        Fact("Security mode", plan.security or "not known: the schedule was made elsewhere"),
        Fact("Contingencies", plan.contingencies),
        Fact("Verified in", provenance.simulator, simulation),
        *(Fact("Model", name, f"version {version}") for name, version in provenance.models.items()),
        Fact("Seed", str(provenance.seed)),
        Fact("Code version", provenance.code_version),
        *([Fact("MLflow run", provenance.run_id)] if provenance.run_id else []),
        *(Fact(name, value) for name, value in provenance.details.items()),
    ]
