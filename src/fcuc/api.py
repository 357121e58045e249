"""Each command as a call. `config` comes from `configure`; errors are `FcucError`s."""

from collections.abc import Callable

from fcuc.pipeline import check as check_command
from fcuc.pipeline import init as init_command
from fcuc.pipeline import labels, promotion, schedules, sweeps, training
from fcuc.pipeline import simulate as simulate_command
from fcuc.pipeline.backtest import command as backtest_command
from fcuc.pipeline.config import Config
from fcuc.pipeline.old_results import inputs_of, set_aside, setting_aside_if_refused
from fcuc.pipeline.overrides import plan_sweep
from fcuc.pipeline.result import Result
from fcuc.pipeline.session import Place, Session
from fcuc.tracking.ui import serve_ui


def run(config: Config) -> Result:
    """Sample, label, train, register, schedule, verify and report, reusing finished work."""
    return _in_session(schedules.run, config)


def init(config: Config) -> Result:
    """Write a study, a units table and a forecast for `config.case`. See `summary["study"]`."""
    _begin("init", config)
    return init_command.init(config)


def check(config: Config) -> Result:
    """Read a study and its forecast, simulate a flat run and a trip, and test the governors."""
    _begin("check", config)
    return check_command.check(config)


def label(config: Config) -> Result:
    """Sample and label operating points."""
    return _in_session(labels.label, config)


def train(config: Config) -> Result:
    """Train and register the predictors."""
    return _in_session(training.train, config)


def schedule(config: Config) -> Result:
    """Schedule a forecast with registered models, and verify it in stock ANDES.

    An insecure schedule is a result, not an error: read `summary["secure"]`.
    """
    return _in_session(schedules.schedule, config)


def verify(config: Config) -> Result:
    """Verify the schedule file `config.schedule`. The verdict is `summary["secure"]`."""
    return _in_session(schedules.verify, config)


def backtest(config: Config) -> Result:
    """Schedule a long forecast day after day, and dispatch it again on `config.actual`."""
    return _in_session(backtest_command.backtest, config)


def simulate(config: Config) -> Result:
    """One trip on a case as it stands."""
    _begin("simulate", config)
    return simulate_command.simulate(config)


def promote(config: Config) -> Result:
    """Make a version the champion if it passes the gate. See `summary["promoted"]`."""
    return _in_session(promotion.promote, config)


def sweep(command: str, *overrides: str) -> Result:
    """Run a command for every combination of the overrides, such as `"seed=0,1,2"`.

    With `"hydra/sweeper=optuna"` it searches among them instead. See `summary["winner"]`.
    """
    with setting_aside_if_refused(overrides):
        plan = plan_sweep(overrides)
        first = sweeps.first_config(plan)
    with Session(first) as session:
        return sweeps.sweep(session, command, plan)


def ui(config: Config, announce: Callable[[str], object] = print) -> None:
    """Serve the workspace's MLflow UI on loopback until Ctrl-C. `announce` gets its address."""
    serve_ui(Session(config).workspace, config.port, announce)


def _begin(command: str, config: Config) -> None:
    """Move earlier files aside first, so that after a failure they cannot pass for the result."""
    set_aside(config.out, inputs_of([config]))
    config.require_keys_of(command)


def _in_session(command: Callable[[Session, Config, Place], Result], config: Config) -> Result:
    _begin(command.__name__, config)
    with Session(config) as session:
        return command(session, config, Place())
