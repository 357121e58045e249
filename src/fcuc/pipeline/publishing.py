"""Write a verified schedule's files, log them, and say what was found."""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from fcuc.dynamics.stock import StockSimulator
from fcuc.files import write_atomically
from fcuc.grid.readers.units import write_units
from fcuc.grid.study import Study
from fcuc.pipeline.config import Config
from fcuc.pipeline.result import Result, finish
from fcuc.pipeline.unverified import remove_marker
from fcuc.reporting.content import Plan, Provenance, ReportContent
from fcuc.reporting.costs import cost_of_security
from fcuc.reporting.figures.canvas import save_figure
from fcuc.reporting.figures.security import overview
from fcuc.reporting.page import write_report
from fcuc.reporting.periods import period_text
from fcuc.reporting.schedule_table import write_schedule
from fcuc.reporting.sensitivity import write_sensitivity
from fcuc.reporting.tables import write_prices, write_verification
from fcuc.reporting.verdict import covered_losses, verdict_text
from fcuc.reporting.wording import lost_name, tightest_words, violation_words
from fcuc.reporting.workbook import write_workbook
from fcuc.reporting.worst import worst_row_by_period
from fcuc.security.verification import Verification, largest_dispatch_mismatch
from fcuc.tracking.provenance import code_tags
from fcuc.tracking.run import Run
from fcuc.uc.horizon import batteries_after, units_after

logger = logging.getLogger(__name__)

INSECURE = 4


def report_content(
    config: Config, study: Study, plan: Plan, run: Run, models: dict[str, int]
) -> ReportContent:
    details = {"Forecast": Path(config.forecast).name if config.forecast else "the study's own"}
    details["Periods"] = study.forecast.extent
    if config.schedule:
        details["Schedule"] = Path(config.schedule).name
    provenance = Provenance(
        study=study.name,
        seed=config.seed,
        code_version=code_tags()["code_version"],
        simulation=config.simulation,
        models={name: str(version) for name, version in models.items()},
        run_id=run.id,
        details=details,
    )
    day = study.grid, study.forecast
    return ReportContent(*day, plan, provenance, typical_dynamics=study.typical_dynamics)


def publish(
    study: Study, content: ReportContent, summary: dict[str, Any], run: Run, out: Path
) -> Result:
    """`summary` holds what only the caller knows. The verdict is the verification's alone."""
    grid, plan, verification = study.grid, content.plan, content.plan.verification
    content = replace(content, warnings=(*content.warnings, *_shedding(content)))
    if verification.violations:  # a sweep prints no trial's text
        logger.warning("The schedule cannot be run: %s", violation_words(verification.violations))
    stock = StockSimulator(study, content.provenance.simulation)
    names = ["verification.csv", "report.html"]
    if plan.security is not None:  # anyone else's schedule stays as they gave it
        names += ["schedule.csv", "schedule.xlsx"]
        write_schedule(out / "schedule.csv", grid, study.forecast, plan.schedule)
        write_workbook(out / "schedule.xlsx", content)
        next_units = units_after(grid.units, plan.schedule, study.forecast.period_h)
        next_batteries = batteries_after(grid, plan.schedule, study.forecast.period_h)
        write_units(out / "units_next.csv", next_units, next_batteries)
    if plan.prices is not None:
        names.append("prices.csv")
        write_prices(out / "prices.csv", plan.prices)
    if plan.sensitivities:
        names.append("sensitivity.csv")
        write_sensitivity(out / "sensitivity.csv", plan.sensitivities)
    write_verification(out / "verification.csv", grid, verification)
    _write_cases(out / "cases", [lost.name for lost in grid.contingencies], stock, verification)
    write_report(out / "report.html", content)
    if content.ordinary:
        names.append("overview.png")
        save_figure(out / "overview.png", overview(grid, study.forecast, plan, content.ordinary))

    figures = _figures(plan) | summary | {"shed_mwh": plan.schedule.shed_mwh(study.forecast)}
    if content.ordinary:
        figures["ordinary"] = _figures(content.ordinary)
        figures["cost_of_security"] = {part.key: part.cost for part in cost_of_security(content)}
    run.log_metrics(_numbers(figures))
    run.set_tags({"secure": verification.is_secure, "models": content.provenance.models})
    text = (
        f"Forecast: {study.forecast.extent}.\n\n{period_text(content)}\n\n{verdict_text(content)}"
    )
    text += "".join(f"\nWarning: {warning}" for warning in content.warnings)
    run.log_text(text, "table.txt")
    for name in names:
        run.log_file(out / name)
    failed = plan.security in ("verified", None) and not verification.is_secure
    more = {"secure": verification.is_secure, "warnings": content.warnings, "mlflow_run_id": run.id}
    more |= {"period_h": study.forecast.period_h, "start": study.forecast.start}
    more |= {"typical_dynamics": list(study.typical_dynamics)}
    result = finish(out, figures | more, text, INSECURE if failed else 0)
    remove_marker(out)
    return result


def _shedding(content: ReportContent) -> Iterator[str]:
    """Each period that sheds load, with what holds it back even so."""
    schedule, verification = content.plan.schedule, content.plan.verification
    worst = worst_row_by_period(verification)
    for period, shed_mw in enumerate(() if schedule.shed_mw is None else schedule.shed_mw):
        if shed_mw > 0 and (row := worst[period]) is not None:
            yield (
                f"Period {period + 1} sheds {shed_mw:.1f} MW, with {schedule.on[period].sum()} of "
                f"{len(content.grid.units)} units on; least margin: "
                f"{tightest_words(verification.outcomes[row], verification.limits)} after the loss "
                f"of {lost_name(content.grid, verification, row)}."
            )


def _figures(plan: Plan) -> dict[str, Any]:
    verification = plan.verification
    nadirs_hz = [o.nadir_hz for o in verification.outcomes if o.nadir_hz is not None]
    return {
        "cost": plan.cost,
        "periods": verification.periods,
        "secure_periods": verification.secure_periods,
        "lowest_stable_nadir_hz": min(nadirs_hz, default=None),
        "dispatch_mismatch": largest_dispatch_mismatch(verification),
        "feasible": verification.is_feasible,
        "violations": len(verification.violations),
        "trips": len(verification.outcomes),
        "reference_trips": int(verification.by_reference.sum()),
        "secure_against": covered_losses(plan),
    }


def _numbers(figures: dict[str, Any]) -> dict[str, Any]:
    kept = {key: value for key, value in figures.items() if key not in ("models", "metrics")}
    numbers = {key: value for key, value in kept.items() if isinstance(value, int | float)}
    return numbers | {key: _numbers(own) for key, own in kept.items() if isinstance(own, dict)}


def _write_cases(
    folder: Path, names: Sequence[str], stock: StockSimulator, verification: Verification
) -> None:
    """Only of the trips that stock ANDES ran, since a case is for repeating that run."""
    rows = np.flatnonzero(verification.at_forecast & verification.by_reference)
    scenarios, outcomes = verification.scenarios[rows], [verification.outcomes[row] for row in rows]
    for k, text in stock.cases_json(scenarios, outcomes):
        # Only what a file system forbids is escaped, so that most names stay as they are.
        name = re.sub(
            r'[\x00-\x1f/\\:*?"<>|%]', lambda m: quote(m[0], ""), names[scenarios.lost[k]]
        )
        write_atomically(folder / f"{verification.period[rows[k]] + 1}_{name}.json", text)
