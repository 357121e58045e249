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


def build_probes_ahead(bench: Simulators) -> None:
    for probe in _probe_benches(bench, _INERTIA_SHARE):
        probe.build_ahead()


def probes_of(bench: Simulators, inertia_share: float, response_mw: float) -> Probes:
    heavier, responsive = _probe_benches(bench, inertia_share)
    more_inertia = heavier.fast("prices", "Finding prices")
    interruptible = responsive.fast("prices", "Finding prices")

    def more_response(scenarios: Scenarios) -> list[Outcome]:
        return interruptible(interrupted(responsive.chosen.study, scenarios, response_mw))

    as_is = bench.fast("prices", "Finding prices")
    return Probes(as_is, more_inertia, inertia_share, more_response, response_mw)


def _probe_benches(bench: Simulators, inertia_share: float) -> list[Simulators]:
    study = bench.chosen.study
    probes = with_more_inertia(study, inertia_share), with_interruptible_load(study)
    return [replace(bench, chosen=replace(bench.chosen, study=probe)) for probe in probes]
