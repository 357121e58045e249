"""The verdict in words. It rests on the simulated rows alone, never on a prediction."""

from dataclasses import dataclass

import numpy as np

from fcuc.arrays import Bools
from fcuc.grid.scenarios import NO_TRIP
from fcuc.reporting.content import Plan, ReportContent
from fcuc.reporting.wording import (
    beside_limit,
    counted,
    lost_unit,
    outcome_words,
    period_noun,
    period_ranges,
)
from fcuc.reporting.worst import worst_row

_NOT_COVERED = (
    "faults; the loss of a line, a load, a wind farm or two units at once; errors in the forecast "
    "or the dynamic data; protection and load shedding; anything after the simulated seconds"
)


@dataclass(frozen=True)
class Fact:
    name: str
    value: str
    note: str = ""


@dataclass(frozen=True)
class Verdict:
    is_secure: bool
    headline: str
    facts: tuple[Fact, ...]
    covers: str
    does_not_cover: str


def verdict_of(content: ReportContent) -> Verdict:
    facts = (
        _cost(content.plan),
        _cost_of_security(content),
        _worst_case(content),
        _steepest_fall(content),
        _ordinary_uc(content),
    )
    return Verdict(
        is_secure=content.plan.verification.is_secure,
        headline=_headline(content),
        facts=tuple(fact for fact in facts if fact is not None),
        covers=_covers(content),
        does_not_cover=_does_not_cover(content),
    )


def verdict_text(content: ReportContent) -> str:
    """A few lines for the terminal."""
    verdict = verdict_of(content)
    facts = [
        f"{fact.name}: {fact.value}" + (f" ({fact.note})" if fact.note else "")
        for fact in verdict.facts
    ]
    return "\n".join([f"{verdict.headline}.", *facts, verdict.covers])


def unsimulated_losses(plan: Plan) -> Bools:
    """By period and unit: online, yet its loss is in no row of the verification."""
    lost = plan.verification.scenarios.lost
    missing = np.array(plan.schedule.on, bool)
    missing[plan.verification.period[lost != NO_TRIP], lost[lost != NO_TRIP]] = False
    return missing


def covered_losses(plan: Plan) -> str:
    """Counted from the rows, so that a setting cannot claim more than was simulated."""
    missing, p_mw = unsimulated_losses(plan), plan.schedule.p_mw
    if plan.contingencies == "all":  # one failed loss settles a period
        missing[plan.verification.insecure_periods] = False
    if not missing.any():
        return "the loss of any one unit"
    largest_is_covered = np.allclose((p_mw * ~missing).max(axis=1), p_mw.max(axis=1))
    if plan.contingencies == "largest" and largest_is_covered:
        return "the loss of the largest unit only"
    return "the loss of some units only"


def _headline(content: ReportContent) -> str:
    verification, noun = content.plan.verification, period_noun(content.forecast)
    periods = counted(verification.periods, noun)
    if verification.is_secure:
        return (
            f"Secure in {verification.periods} of {periods}, against {covered_losses(content.plan)}"
        )
    return f"Not secure in {len(verification.insecure_periods)} of {periods}"


def _cost(plan: Plan) -> Fact | None:
    if plan.cost is None:
        return None
    gap_known = plan.mip_gap is not None and np.isfinite(plan.mip_gap)
    return Fact("Cost", f"{plan.cost:,.0f}", f"MIP gap {plan.mip_gap:.3%}" if gap_known else "")


def _cost_of_security(content: ReportContent) -> Fact | None:
    if content.ordinary is None or content.ordinary.cost is None or content.plan.cost is None:
        return None
    base, extra = content.ordinary.cost, content.plan.cost - content.ordinary.cost
    share = f"{extra / base:+.2%} " if base > 0 else ""
    name = "Cost of security" if content.plan.verification.is_secure else "Extra cost"
    return Fact(name, f"{extra:+,.0f}", f"{share}on the ordinary UC's {base:,.0f}")


def _worst_case(content: ReportContent) -> Fact | None:
    verification = content.plan.verification
    if (row := worst_row(verification)) is None:
        return None
    limit_hz = verification.limits.nadir_hz
    words = outcome_words(verification.outcomes[row], limit_hz)
    return Fact("Worst case", words, f"{case_words(content, row)}; limit {limit_hz:.10g} Hz")


def _steepest_fall(content: ReportContent) -> Fact | None:
    verification = content.plan.verification
    limit = verification.limits.rocof_hz_s
    rocof_hz_s = np.array([outcome.rocof_hz_s for outcome in verification.outcomes], float)
    if limit is None or np.isnan(rocof_hz_s).all():
        return None
    row = int(np.nanargmax(rocof_hz_s))
    note = f"{case_words(content, row)}; limit {limit:.10g} Hz/s"
    return Fact("Highest RoCoF", f"{beside_limit(float(rocof_hz_s[row]), limit)} Hz/s", note)


def _ordinary_uc(content: ReportContent) -> Fact | None:
    if content.ordinary is None:
        return None
    verification = content.ordinary.verification
    periods = counted(verification.periods, period_noun(content.forecast))
    note = f"against {covered_losses(content.ordinary)}"
    if (row := worst_row(verification)) is not None:
        worst = outcome_words(verification.outcomes[row], verification.limits.nadir_hz)
        note += f"; worst simulated case {worst}"
    return Fact("Ordinary UC", f"secure in {verification.secure_periods} of {periods}", note)


def case_words(content: ReportContent, row: int) -> str:
    """Which period and unit a row of the main verification stands for."""
    verification = content.plan.verification
    return (
        f"{period_noun(content.forecast)} {verification.period[row] + 1}, "
        f"loss of {lost_unit(content.grid, verification, row)} "
        f"at {verification.scenarios.lost_mw[row]:,.0f} MW"
    )


def _covers(content: ReportContent) -> str:
    verification, provenance = content.plan.verification, content.provenance
    limits, noun = verification.limits, period_noun(content.forecast)
    rule = f"stays stable, with no bus below {limits.nadir_hz:.10g} Hz"
    if limits.rocof_hz_s is not None:
        rule += (
            f" and none falling faster than {limits.rocof_hz_s:.10g} Hz/s, "
            f"measured over {provenance.simulation.rocof_window_s:g} s"
        )
    text = (
        f"Secure means that the grid {rule}, after {covered_losses(content.plan)}. "
        f"Checked by {counted(len(verification.outcomes), 'trip')} in {provenance.simulator}."
    )
    if failed := verification.insecure_periods:
        text += f" Not met in {noun}{'s' if len(failed) > 1 else ''} {period_ranges(failed)}."
    return text


def _does_not_cover(content: ReportContent) -> str:
    gaps = []
    if missing := int(unsimulated_losses(content.plan).sum()):
        gaps.append(
            f"{missing:,} of the {int(content.plan.schedule.on.sum()):,} possible losses of a "
            "unit, which were not simulated and may be worse"
        )
    if content.plan.verification.limits.rocof_hz_s is None:
        gaps.append("the rate of change of frequency (RoCoF), for which no limit was set")
    return f"Not covered: {'; '.join([*gaps, _NOT_COVERED])}."
