"""Price a schedule, with simulators of the study and of its two probes."""

from dataclasses import replace

from fcuc.dynamics.outcome import Outcome
from fcuc.dynamics.probes import interrupted, with_interruptible_load, with_more_inertia
from fcuc.grid.contingency import ContingencySet
from fcuc.grid.scenarios import Scenarios
from fcuc.grid.uncertainty import NO_BAND
from fcuc.methods.prices import Prices, Probes, prices_of
from fcuc.methods.solution import Solution
from fcuc.pipeline.config import Config
from fcuc.pipeline.session import Session
from fcuc.pipeline.simulators import Simulators, simulators
from fcuc.security.assessor import step_size_mw
from fcuc.uc.problem import Problem

_INERTIA_SHARE = 0.02


def schedule_prices(session: Session, config: Config, solution: Solution) -> Prices:
    study, mode = session.study(config), config.security.mode
    rule, is_secured = ContingencySet.named(config.counted_losses), mode != "none"
    problem = Problem(
        study.grid,
        study.forecast,
        config.scheduling,
        by_leader=is_secured and rule is ContingencySet.LARGEST,
        open_loop=mode == "paper",
        band=config.uncertainty if is_secured else NO_BAND,
    )
    probes = probes_of(simulators(session, config), _INERTIA_SHARE, step_size_mw(study.grid))
    return prices_of(problem, solution, rule, config.limits.on_grid(study.grid), probes)


def probes_of(bench: Simulators, inertia_share: float, response_mw: float) -> Probes:
    study = bench.chosen.study
    heavier, responsive = with_more_inertia(study, inertia_share), with_interruptible_load(study)
    more_inertia, interruptible = (
        replace(bench, chosen=replace(bench.chosen, study=probe)).fast("prices", "Finding prices")
        for probe in (heavier, responsive)
    )

    def more_response(scenarios: Scenarios) -> list[Outcome]:
        return interruptible(interrupted(responsive, scenarios, response_mw))

    as_is = bench.fast("prices", "Finding prices")
    return Probes(as_is, more_inertia, inertia_share, more_response, response_mw)
