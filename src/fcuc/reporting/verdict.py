"""The verdict in words. It rests on the simulated rows alone, never on a prediction."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fcuc.arrays import Bools
from fcuc.dynamics.criteria import Criterion
from fcuc.grid.contingency import ContingencySet
from fcuc.grid.scenarios import NO_TRIP
from fcuc.reporting.content import Plan, ReportContent
from fcuc.reporting.wording import (
    beside_limit,
    counted,
    limit_words,
    lost_name,
    meaning_of_secure,
    named_periods,
    outcome_words,
    period_name,
    period_noun,
    printable,
    tightest_words,
    tolerance_words,
    typical_dynamics_words,
    violation_words,
)
from fcuc.reporting.worst import stable_nadir_hz, worst_row
from fcuc.security.tolerance import trips_tried
from fcuc.security.verification import Verification

_SOME_LOSSES = "the loss of some units only"
_NOT_COVERED = (
    "faults; the loss of a line, a load or several plants at once, unless the study lists it; "
    "errors in the dynamic data; protection; anything after the simulated seconds"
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
        _violations(content.plan),
        _cost(content.plan),
        _cost_bound(content.plan),
        _cost_of_security(content),
        _worst_case(content),
        _lowest_nadir(content),
        *(_closest(content, c) for c in content.plan.verification.limits.limited[1:]),
        _breach(content),
        _tolerance(content),
        _sensitivity(content),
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
    """By period and contingency: it could happen, yet it is in no row of the verification."""
    schedule, scenarios = plan.schedule, plan.verification.scenarios
    outputs = np.array(schedule.on, bool), schedule.p_mw, schedule.converter_mw
    missing = ContingencySet.INFEEDS.counted(*outputs, scenarios.events)
    trips = scenarios.lost != NO_TRIP
    missing[plan.verification.period[trips], scenarios.lost[trips]] = False
    return missing


def covered_losses(plan: Plan) -> str:
    """Counted from the rows, so that a setting cannot claim more than was simulated."""
    missing, p_mw = unsimulated_losses(plan), plan.schedule.p_mw
    if plan.contingencies != "largest":  # one failed loss settles a period
        missing[plan.verification.insecure_periods] = False
    if plan.contingencies == "infeeds" and not missing.any():
        events = len(plan.verification.scenarios.events)
        listed = f" and {counted(events, 'listed event')}" if events else ""
        return f"the loss of any one infeed{listed}"
    if not (missing := missing[:, : p_mw.shape[1]]).any():
        return "the loss of any one unit"
    largest_is_covered = np.allclose((p_mw * ~missing).max(axis=1), p_mw.max(axis=1))
    if plan.contingencies == "largest" and largest_is_covered:
        return "the loss of the largest unit only"
    return _SOME_LOSSES


def _headline(content: ReportContent) -> str:
    verification, noun = content.plan.verification, period_noun(content.forecast)
    periods = counted(verification.periods, noun)
    if verification.is_secure:
        shed_mwh = content.plan.schedule.shed_mwh(content.forecast)
        text = (
            f"Secure in {verification.periods} of {periods}, against {covered_losses(content.plan)}"
        )
        return text + (f", by shedding {shed_mwh:,.1f} MWh of load" if shed_mwh else "")
    failed = len(verification.insecure_periods)
    text = f"Not secure in {failed} of {periods}" if failed else "Not secure"
    return text if verification.is_feasible else f"{text}: the schedule cannot be run"


def _violations(plan: Plan) -> Fact | None:
    if not (violations := plan.verification.violations):
        return None
    return Fact("Not feasible", counted(len(violations), "violation"), violation_words(violations))


def _cost(plan: Plan) -> Fact | None:
    if plan.cost is None:
        return None
    gap_known = plan.mip_gap is not None and np.isfinite(plan.mip_gap)
    return Fact("Cost", f"{plan.cost:,.0f}", f"MIP gap {plan.mip_gap:.3%}" if gap_known else "")


def _cost_bound(plan: Plan) -> Fact | None:
    if plan.cost_bound is None or plan.cost is None or plan.security == "none":
        return None
    below = 1 - plan.cost_bound.cost / plan.cost if plan.cost > 0 else 0.0
    note = f"{below:.2%} less; {plan.cost_bound.assumption}"
    return Fact("No secure schedule costs under", f"{plan.cost_bound.cost:,.0f}", note)


def _cost_of_security(content: ReportContent) -> Fact | None:
    if content.ordinary is None or content.ordinary.cost is None or content.plan.cost is None:
        return None
    base, extra = content.ordinary.cost, content.plan.cost - content.ordinary.cost
    share = f"{extra / base:+.2%} " if base > 0 else ""
    name = "Cost of security" if content.plan.verification.is_secure else "Extra cost"
    return Fact(name, f"{extra:+,.0f}", f"{share}on the ordinary UC's {base:,.0f}")


def _worst_case(content: ReportContent) -> Fact | None:
    """The trip with the least margin, which the page also draws."""
    verification = content.plan.verification
    if (row := worst_row(verification)) is None:
        return None
    if _is_nadir_worst(verification):
        return _nadir("Worst case", content, row)
    words = tightest_words(verification.outcomes[row], verification.limits)
    return Fact("Worst case", words, case_words(content, row))


def _lowest_nadir(content: ReportContent) -> Fact | None:
    row = worst_row(content.plan.verification, nadir_only=True)
    if row is None or _is_nadir_worst(content.plan.verification):
        return None
    return _nadir("Lowest nadir", content, row)


def _is_nadir_worst(verification: Verification) -> bool:
    """Whether the worst trip is so by its nadir, or by having none."""
    outcome = verification.outcomes[worst_row(verification) or 0]
    if stable_nadir_hz(outcome) is None:
        return True
    return not outcome.breach and verification.limits.margins(outcome).argmin() == 0


def _nadir(name: str, content: ReportContent, row: int) -> Fact:
    limit_hz = content.plan.verification.limits.nadir_hz
    words = outcome_words(content.plan.verification.outcomes[row], limit_hz)
    return Fact(name, words, f"{case_words(content, row)}; limit {limit_hz:.10g} Hz")


def _closest(content: ReportContent, criterion: Criterion) -> Fact | None:
    values = np.array(
        [getattr(o, criterion.field) for o in content.plan.verification.outcomes], float
    )
    if np.isnan(values).all():
        return None
    row = int(np.nanargmin(criterion.margin(values)))
    words = criterion.words.replace("highest", "settled")
    name = f"{'Lowest' if criterion.scale > 0 else 'Highest'} {words}"
    value = f"{beside_limit(float(values[row]), criterion.limit)} {criterion.unit}".strip()
    return Fact(name, value, f"{case_words(content, row)}; limit {limit_words(criterion)}")


def _breach(content: ReportContent) -> Fact | None:
    for row, outcome in enumerate(content.plan.verification.outcomes):
        if outcome.breach:
            return Fact(
                "Beyond a plant's limit", printable(outcome.breach), case_words(content, row)
            )
    return None


def _tolerance(content: ReportContent) -> Fact | None:
    tolerated = content.plan.tolerated_load_error
    if tolerated is None or np.isnan(tolerated).any():
        return None
    periods = np.flatnonzero(tolerated == tolerated.min()).tolist()
    note = f"{named_periods(period_noun(content.forecast), periods)}; by the compiled simulator"
    if tried := trips_tried(content.plan.verification):
        note += f", on each {period_noun(content.forecast)}'s {tried} tightest trips only"
    return Fact("Load error tolerated", tolerance_words(tolerated.min()), note)


def _sensitivity(content: ReportContent) -> Fact | None:
    tried = [each for each in content.plan.sensitivities if each.secure_periods is not None]
    if not (tried and content.plan.verification.is_secure):
        return None
    worst = min(tried, key=lambda each: (each.secure_periods, each.lowest_nadir_hz or 0))
    periods = counted(content.plan.verification.periods, period_noun(content.forecast))
    note = f"{worst.assumption}, the worst of {len(tried)} tried on the binding trips"
    return Fact(
        "With other assumptions", f"secure in at most {worst.secure_periods} of {periods}", note
    )


def _ordinary_uc(content: ReportContent) -> Fact | None:
    if content.ordinary is None:
        return None
    verification = content.ordinary.verification
    periods = counted(verification.periods, period_noun(content.forecast))
    note = f"against {covered_losses(content.ordinary)}"
    if (row := worst_row(verification, nadir_only=True)) is not None:
        worst = outcome_words(verification.outcomes[row], verification.limits.nadir_hz)
        note += f"; worst simulated case {worst}"
    note += "" if verification.by_reference.any() else "; by the compiled simulator"
    bound = "at most " * (covered_losses(content.ordinary) == _SOME_LOSSES)
    value = f"secure in {bound}{verification.secure_periods} of {periods}"
    return Fact("Ordinary UC", value, note)


def case_words(content: ReportContent, row: int) -> str:
    """Which period and contingency a row of the main verification stands for."""
    verification = content.plan.verification
    period = period_name(content.forecast, verification.period[row])
    return (
        f"{period_noun(content.forecast)} {period}, "
        f"loss of {lost_name(content.grid, verification, row)} "
        f"at {verification.scenarios.lost_mw[row]:,.0f} MW"
    )


def _covers(content: ReportContent) -> str:
    verification, provenance = content.plan.verification, content.provenance
    limits, noun = verification.limits, period_noun(content.forecast)
    band = verification.band
    after = covered_losses(content.plan)
    if band:
        after += (
            f", with the load off by up to {100 * band.load_share:g} % "
            f"and each farm by up to {100 * band.wind_share:g} %"
        )
    text = meaning_of_secure(limits, provenance.simulation.rocof_window_s, after)
    text += f" {_checked_by(content)}"
    if content.typical_dynamics:
        text += f" {typical_dynamics_words(content.typical_dynamics, len(content.grid.units))}"
    if failed := verification.insecure_periods:
        text += f" Not met in {named_periods(noun, failed)}."
    return " ".join([text, *_defaults_in_the_way(content)])


def _checked_by(content: ReportContent) -> str:
    verification, reference = content.plan.verification, content.provenance.simulator
    trips = counted(len(verification.outcomes), "trip")
    if verification.by_reference.all():
        return f"Checked by {trips} in {reference}."
    return (
        f"Checked by {trips} in the compiled simulator. {reference[0].upper()}{reference[1:]} "
        f"repeated {verification.by_reference.sum():,} of them, each "
        f"{period_noun(content.forecast)}'s closest calls and a random share, and has the last "
        "word on those; only they are exported to cases/."
    )


def _defaults_in_the_way(content: ReportContent) -> Iterator[str]:
    """Where a period fails on nothing but a default that a user may not know of."""
    verification, noun = content.plan.verification, period_noun(content.forecast)
    failed = [verification.limits.failed(outcome) for outcome in verification.outcomes]
    fails = np.array(list(map(bool, failed)), bool)
    for cause, key, explained in (
        ("the settled voltage", "limits.voltage_pu", [names == ("voltage",) for names in failed]),
        (
            "the highest settled voltage",
            "limits.high_voltage_pu",
            [names == ("high_voltage",) for names in failed],
        ),
        ("the peak frequency", "limits.peak_hz", [names == ("peak",) for names in failed]),
        (
            "the loss of something other than a unit",
            "contingencies=all",
            verification.scenarios.lost >= len(content.grid.units),
        ),
    ):
        otherwise = verification.period[fails & ~np.array(explained, bool)].tolist()
        otherwise += verification.broken_limits
        if periods := sorted(set(verification.period[fails].tolist()) - set(otherwise)):
            named = named_periods(noun, periods)
            yield f"In {named}, only {cause} is in the way; {key} relaxes that."


def _does_not_cover(content: ReportContent) -> str:
    gaps = []
    of_units, of_others = np.hsplit(unsimulated_losses(content.plan), [len(content.grid.units)])
    if missing := int(of_units.sum()):
        gaps.append(
            f"{missing:,} of the {int(content.plan.schedule.on.sum()):,} possible losses of a "
            "unit, which were not simulated and may be worse"
        )
    if of_others.any() and content.plan.contingencies != "infeeds":
        gaps.append("the loss of a wind farm" + " or a battery" * bool(content.grid.batteries))
    gaps.append(
        "errors in the forecast" + " beyond the band" * bool(content.plan.verification.band)
    )
    if content.plan.verification.limits.rocof_hz_s is None:
        gaps.append("the rate of change of frequency (RoCoF), for which no limit was set")
    return f"Not covered: {'; '.join([*gaps, _NOT_COVERED])}."
