"""Each command as a call. Expected failures are `FcucError`s.

A call imports its own command only, since the libraries of the others take seconds to load.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

from fcuc.pipeline.config import Config
from fcuc.pipeline.old_results import inputs_of, set_aside, setting_aside_if_refused
from fcuc.pipeline.result import Result

if TYPE_CHECKING:
    from fcuc.pipeline.session import Place, Session


def run(config: Config) -> Result:
    """Sample, label, train, register, schedule, verify and report, reusing finished work.

    Args:
        config: From `configure`. The keys of `label`, `train` and `schedule` all apply.

    Returns:
        As from `schedule`, with the scores of the trained models in `summary["metrics"]`.

    Raises:
        InfeasibleError: No schedule meets the limits.
    """
    _begin("run", config)
    from fcuc.pipeline import schedules

    return _in_session(schedules.run, config)


def init(config: Config) -> Result:
    """Write a study, a units table and a forecast for a grid.

    Args:
        config: From `configure`. `source`, `case` and `dyr` name what to read, and `out` where to
            write.

    Returns:
        The study file's path is `summary["study"]`.
    """
    _begin("init", config)
    from fcuc.pipeline import init as command

    return command.init(config)


def check(config: Config) -> Result:
    """Read a study and its forecast, simulate a flat run and a trip, and test the governors.

    Args:
        config: From `configure`. `study`, `forecast` and `units` name what to check.

    Returns:
        `text` says what the study holds, and what was corrected, defaulted or left out.

    Raises:
        InputError: A file is at fault. The message names the place and the cause.
    """
    _begin("check", config)
    from fcuc.pipeline import check as command

    return command.check(config)


def label(config: Config) -> Result:
    """Sample operating points and simulate a trip at each. Stored labels are reused.

    Args:
        config: From `configure`. See `study`, `sampling`, `simulator` and `seed`.

    Returns:
        `tables["labels"]` has a row for each label, and `summary["statuses"]` counts the outcomes.
    """
    _begin("label", config)
    from fcuc.pipeline import labels

    return _in_session(labels.label, config)


def train(config: Config) -> Result:
    """Train and register the predictors, or find the finished run that did.

    Args:
        config: From `configure`. See `network`, `evaluation` and the keys of `label`.

    Returns:
        `summary["models"]` has the registered versions, and `summary["metrics"]` their test scores.
    """
    _begin("train", config)
    from fcuc.pipeline import training

    return _in_session(training.train, config)


def schedule(config: Config) -> Result:
    """Schedule a forecast with registered models, and verify it in stock ANDES.

    Args:
        config: From `configure`. See `forecast`, `limits`, `security`, `scheduling` and `model`.

    Returns:
        `tables["schedule"]`, `tables["verification"]` and `summary["cost"]`. An insecure schedule
        is a result, not an error: read `summary["secure"]`.

    Raises:
        InfeasibleError: No schedule meets the limits.
    """
    _begin("schedule", config)
    from fcuc.pipeline.session import Place, Session

    with Session(config) as session:
        if (
            config.model
            and config.security.mode != "none"
            and config.security.predictor == "network"
        ):
            # A wrong version is refused before the solver and the plotting library are imported.
            session.registry.load(session.study(config), config.model)
        from fcuc.pipeline import schedules

        return schedules.schedule(session, config, Place())


def verify(config: Config) -> Result:
    """Verify any schedule in stock ANDES.

    Args:
        config: From `configure`. `schedule` names the file, which is judged against `forecast`,
            `limits` and `contingencies`.

    Returns:
        The verdict is `summary["secure"]`, and `tables["verification"]` has a row for each trip.
    """
    _begin("verify", config)
    from fcuc.pipeline import schedules

    return _in_session(schedules.verify, config)


def backtest(config: Config) -> Result:
    """Schedule a long forecast day after day, and dispatch it again on what happened.

    Args:
        config: From `configure`. See `forecast`, `actual`, `backtest` and the keys of `schedule`.

    Returns:
        `tables["days"]` has a row for each day, and `summary` the totals.
    """
    _begin("backtest", config)
    from fcuc.pipeline.backtest import command

    return _in_session(command.backtest, config)


def simulate(config: Config) -> Result:
    """Simulate one trip on a case as it stands.

    Args:
        config: From `configure`. See `case`, `dyr`, `trip` and `load_model`.

    Returns:
        `summary["nadir_hz"]`, and the frequencies over time in `tables["trajectory"]`.
    """
    _begin("simulate", config)
    from fcuc.pipeline import simulate as command

    return command.simulate(config)


def promote(config: Config) -> Result:
    """Make a version the champion, if it passes the gate.

    Args:
        config: From `configure`. `model` names the candidate, by default the challenger. See also
            `force` and `rollback`.

    Returns:
        `summary["champion"]` is the version that is champion now. A refusal is a result, not an
        error: read `summary["promoted"]`.
    """
    _begin("promote", config)
    from fcuc.pipeline import promotion

    return _in_session(promotion.promote, config)


def sweep(command: str, *overrides: str) -> Result:
    """Run a command for every combination of the overrides, reusing finished trials.

    Args:
        command: `label`, `train`, `schedule`, `run`, `verify` or `backtest`.
        overrides: As on the command line after `-m`, such as `"seed=0,1,2"`. With
            `"hydra/sweeper=optuna"` it searches among the combinations instead.

    Returns:
        `summary["winner"]` is the best setting, or None if none can win. See also
        `tables["trials"]` and `tables["ranking"]`. `load_sweep` gives the same again later.
    """
    from fcuc.pipeline.overrides import plan_sweep

    with setting_aside_if_refused(overrides):
        plan = plan_sweep(overrides)
    from fcuc.pipeline import sweeps
    from fcuc.pipeline.session import Session

    with Session(sweeps.first_config(plan)) as session:
        return sweeps.sweep(session, command, plan)


def ui(config: Config, announce: Callable[[str], object] = print) -> None:
    """Serve the workspace's MLflow UI on loopback. It returns at Ctrl-C.

    Args:
        config: From `configure`. See `workspace` and `port`.
        announce: Called with the UI's address once it answers.
    """
    from fcuc.pipeline.session import Session
    from fcuc.tracking.ui import serve_ui

    serve_ui(Session(config).workspace, config.port, announce)


def _begin(command: str, config: Config) -> None:
    """Move earlier files aside first, so that after a failure they cannot pass for the result."""
    set_aside(config.out, inputs_of([config]))
    config.require_keys_of(command)


def _in_session(command: "Callable[[Session, Config, Place], Result]", config: Config) -> Result:
    from fcuc.pipeline.session import Place, Session

    with Session(config) as session:
        return command(session, config, Place())
