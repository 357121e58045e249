"""The `fcuc` command. It imports no library until there is work to do."""

import argparse
import logging
import os
import signal
import sys
from collections.abc import Sequence

from fcuc.errors import FcucError

_INTERRUPTED = 130
_STUDY = "study=ieee39|FILE  forecast=FILE  units=FILE"
_SAMPLING = "sampling=active|random  sampling.budget=N  simulator=compiled|andes  workers=N  seed=0"
_LIMITS = "limits.nadir_hz=59.0  limits.voltage_pu=0.9  contingencies=infeeds|all|largest"
_SECURITY = "security=verified|paper|none"
_COMMANDS = {
    "run": (
        "The main job: sample, label, train, register, schedule, verify, report.",
        [_STUDY, _SAMPLING, _LIMITS, f"{_SECURITY}  experiment=smoke"],
    ),
    "init": ("Write a study, a units table and a forecast for a case.", ["case=FILE  dyr=FILE"]),
    "check": ("Say what a study and its forecast hold, or what is wrong with them.", [_STUDY]),
    "label": ("Sample and label operating points.", [_STUDY, _SAMPLING]),
    "train": (
        "Train and register the predictors.",
        [_STUDY, _SAMPLING, "network.hidden=[256]  network.features=paper|load|headroom|full"],
    ),
    "schedule": (
        "Schedule a forecast with registered models, then verify it in stock ANDES.",
        [_STUDY, _LIMITS, f"{_SECURITY}  model=champion|VERSION"],
    ),
    "verify": ("Verify any schedule in stock ANDES.", ["schedule=FILE", _STUDY, _LIMITS]),
    "simulate": (
        "Simulate one trip on a case as it stands.",
        ["case=FILE  dyr=FILE  trip=BUS:ID  load_model=current|impedance|power"],
    ),
    "promote": (
        "Move the champion alias, if the candidate passes the gate.",
        ["model=challenger|VERSION  force=true  rollback=true", _STUDY],
    ),
    "ui": ("Open the MLflow UI on this workspace, on loopback.", ["port=5000"]),
}
_STATUSES = """exit status:
  0  done                  3  no feasible schedule
  2  bad input or usage    4  the schedule is not secure"""


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _parser()
    options, later = parser.parse_known_args(arguments)  # overrides may follow a flag
    if flags := [word for word in later if word.startswith("-")]:
        parser.error(f"unrecognised arguments: {' '.join(flags)}")
    _log_to_stderr()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # The actors have the cores; thread pools here would only fight them.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    try:
        return _execute(options, [*options.overrides, *later])
    except FcucError as error:
        print(f"fcuc: {error}", file=sys.stderr)
        return error.exit_status
    except KeyboardInterrupt:
        print("fcuc: interrupted; the same command resumes the work", file=sys.stderr)
        return _INTERRUPTED


def _execute(options: argparse.Namespace, overrides: list[str]) -> int:
    from fcuc.pipeline.old_results import setting_aside_if_refused
    from fcuc.pipeline.overrides import as_yaml, configure, is_sweep

    writes_files = not options.cfg and options.command != "ui"
    with setting_aside_if_refused(overrides if writes_files else ()):
        sweeping = not options.cfg and (options.multirun or is_sweep(overrides))
        config = None if sweeping else configure(*overrides)
    if config and options.cfg:
        print(as_yaml(config), end="")
        return 0

    from fcuc import api

    if config and options.command == "ui":
        api.ui(config, lambda address: print(address, flush=True))
        return 0
    result = (
        getattr(api, options.command)(config) if config else api.sweep(options.command, *overrides)
    )
    print(result.text)
    return int(result.exit_status)


def _parser() -> argparse.ArgumentParser:
    plain = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(
        prog="fcuc",
        description="Find the cheapest day-ahead schedule that survives the loss of any infeed.",
        epilog=_STATUSES,
        formatter_class=plain,
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="command")
    for name, (purpose, keys) in _COMMANDS.items():
        listed = "".join(f"  {line}\n" for line in (*keys, "workspace=FOLDER  out=FOLDER"))
        epilog = f"main keys:\n{listed}\n{_STATUSES}"
        command = commands.add_parser(
            name, help=purpose, description=purpose, epilog=epilog, formatter_class=plain
        )
        command.add_argument("overrides", nargs="*", metavar="key=value", help="Hydra overrides")
        command.add_argument("-m", "--multirun", action="store_true", help="sweep: key=a,b,c")
        command.add_argument("--cfg", action="store_true", help="print every setting and stop")
    return parser


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return "Warning: " * (record.levelno >= logging.WARNING) + super().format(record)


def _log_to_stderr() -> None:
    handler, logger = logging.StreamHandler(), logging.getLogger("fcuc")
    handler.setFormatter(_Formatter())
    logger.handlers, logger.propagate = [handler], False
    logger.setLevel(logging.INFO)
