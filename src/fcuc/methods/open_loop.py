"""Schedules that no simulation corrects: the ordinary UC, and the paper's method."""

from dataclasses import replace

from fcuc.dynamics.criteria import Criteria
from fcuc.errors import InputError
from fcuc.grid.contingency import ContingencySet
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid
from fcuc.grid.uncertainty import NO_BAND, Uncertainty
from fcuc.methods.explanation import failure
from fcuc.methods.solution import Solution, solution_of
from fcuc.methods.windows import ProposerFor, search_for
from fcuc.security.prediction import Prediction, Predictors
from fcuc.uc.commitment import DirectProposer, Proposer, solve_ordinary
from fcuc.uc.diagnosis import check_capacity
from fcuc.uc.formulation.embedding import BigM
from fcuc.uc.formulation.relu import ReluEncoder, big_m
from fcuc.uc.outer.loss_rows import Embedded
from fcuc.uc.outer.proposer import OuterProposer
from fcuc.uc.patterns.proposer import PatternProposer
from fcuc.uc.problem import Problem
from fcuc.uc.settings import ScheduleSettings
from fcuc.uc.solver import Deadline


def schedule_ordinary(grid: Grid, forecast: Forecast, settings: ScheduleSettings) -> Solution:
    """The cheapest schedule within the units' and the network's limits."""
    if settings.encoding not in ("outer", "generated"):
        settings = replace(settings, encoding="auto")
    problem = checked(Problem(grid, forecast, settings))
    return replace(_solve(problem, _ordinary_proposer, None, None), encoding="none")


def schedule_open_loop(
    grid: Grid,
    forecast: Forecast,
    settings: ScheduleSettings,
    criteria: Criteria,
    contingencies: str,
    predictors: Predictors,
    relu_encoder: ReluEncoder = big_m,
    band: Uncertainty = NO_BAND,
) -> Solution:
    """The cheapest schedule that the predictors accept. `relu_encoder` serves `encoding=big_m`."""
    rule = ContingencySet.named(contingencies)
    problem = Problem(
        grid, forecast, settings, rule is ContingencySet.LARGEST, open_loop=True, band=band
    )
    if not settings.stability_penalty:
        predictors = replace(predictors, stability=None)
    prediction = Prediction(
        grid, checked(problem, criteria).forecast.periods, rule, criteria, predictors, band=band
    )
    if settings.encoding != "big_m":
        proposer_for = secure_proposer(problem, prediction, float(prediction.aims[0]))
        return _solve(problem, proposer_for, prediction, criteria)
    prediction.precision = replace(prediction.precision, near=-1.0)  # the embedding needs no help
    embedded = BigM(prediction, relu_encoder)
    return _solve(problem, lambda part, _: DirectProposer(part, embedded), prediction, criteria)


def secure_proposer(problem: Problem, prediction: Prediction, aim: float) -> ProposerFor:
    """By the encoding. Outer approximation keeps the nadir's margin at `aim`."""
    if problem.settings.encoding_for(problem.grid) == "patterns":
        return PatternProposer
    predictors, nadir = prediction.predictors, prediction.criteria[0]
    if predictors.concave is None:
        raise ValueError("outer approximation needs a concave network, or one distilled")
    embedded = Embedded(predictors.concave, prediction.rule, nadir, aim)
    caution = predictors.allowances([nadir]).get(nadir.name)
    return lambda part, _: OuterProposer(part, embedded, caution)


def checked(problem: Problem, criteria: Criteria | None = None) -> Problem:
    """Refuse what cannot work."""
    grid, forecast = problem.grid, problem.forecast
    if forecast.periods == 0 or forecast.wind_mw.shape != (forecast.periods, len(grid.farms)):
        raise InputError(f"the forecast needs periods, each with wind for {len(grid.farms)} farms")
    if criteria is not None and criteria.nadir_hz >= grid.frequency_hz:
        raise InputError(
            f"the nadir limit of {criteria.nadir_hz:g} Hz, with any margin, must be below the "
            f"grid's {grid.frequency_hz:g} Hz"
        )
    if problem.settings.line_limits and not any(branch.rating_mva for branch in grid.branches):
        raise InputError("line_limits is set, but no branch of the case has a rating")
    check_capacity(problem)
    return problem


def _ordinary_proposer(problem: Problem, _: Prediction | None) -> Proposer:
    if problem.settings.encoding_for(problem.grid) == "outer":
        return OuterProposer(problem)
    return PatternProposer(problem, None) if _network_binds(problem) else DirectProposer(problem)


def _network_binds(problem: Problem) -> bool:
    """If it does, patterns are far quicker than cuts on the commitment."""
    deadline = Deadline(problem.settings.time_limit_s)
    free = solve_ordinary(problem, problem.guessed_loss_mw, 0.01, deadline)
    steady = problem.steady_state(regulated=True)
    return free is not None and bool((steady.assess(free.points) < 0).any())


def _solve(
    problem: Problem,
    proposer_for: ProposerFor,
    prediction: Prediction | None,
    criteria: Criteria | None,
) -> Solution:
    search = search_for(problem, proposer_for, prediction, criteria, problem.settings.time_limit_s)
    found = search.run(prediction)
    if found is None or not found.passes:
        raise failure(search, found, prediction, criteria)
    return solution_of(search, found)
