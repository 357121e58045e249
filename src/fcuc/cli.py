"""The `fcuc` command. It imports no library until there is work to do."""

import argparse
import atexit
import gc
import logging
import os
import signal
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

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
    "backtest": (
        "Schedule a long forecast day after day, carrying the end state on.",
        ["forecast=FILE  actual=FILE  backtest.stretches=N", _LIMITS, _SECURITY],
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
_CONFIG_FLAGS = [
    (("-cd", "--config-dir"), "FOLDER", "your own experiments and groups"),
    (
        ("-cn", "--config-name"),
        "FILE",
        "repeat a run from its config.yaml; also config=FILE|RUN_ID",
    ),
    (("-cp", "--config-path"), "FOLDER", "where that file is"),
]
_STATUSES = """exit status:
  0  done                  3  no feasible schedule
  2  bad input or usage    4  the schedule is not secure"""


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _parser()
    words = _as_ours(sys.argv[1:] if arguments is None else arguments, parser)
    options, later = parser.parse_known_args(words)  # overrides may follow a flag
    if flags := [word for word in later if word.startswith("-")]:
        parser.error(f"unrecognised arguments: {' '.join(flags)}")
    _log_to_stderr()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # The libraries' objects are many and all live: searching them takes seconds at start and exit.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # The actors have the cores; thread pools here would only fight them.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    try:
        return _execute(options, [*_of_flags(options), *options.overrides, *later])
    except FcucError as error:
        print(f"fcuc: {error}", file=sys.stderr)
        return error.exit_status
    except KeyboardInterrupt:
        print("fcuc: interrupted; the same command resumes the work", file=sys.stderr)
        return _INTERRUPTED


def _as_ours(arguments: Sequence[str], parser: argparse.ArgumentParser) -> list[str]:
    """Hydra's `--cfg job` is our `--cfg`. To argparse, an override would pass for its value."""
    words: list[str] = []
    for word in arguments:
        words += word.split("=", 1) if word.startswith("--cfg=") else [word]
        if words[-2:-1] in (["--cfg"], ["-c"]):
            if words[-1] in ("hydra", "all"):
                parser.error(f"--cfg {words[-1]} is not honoured; --cfg job prints every setting")
            if words[-1] == "job":
                words.pop()
    return words


def _of_flags(options: argparse.Namespace) -> list[str]:
    """The overrides that Hydra's flags stand for."""
    overrides = []
    if options.config_dir:
        folder = str(Path(options.config_dir).absolute()).replace("'", "\\'")
        overrides.append(f"hydra.searchpath=['file://{folder}']")
    if options.config_name or options.config_path:
        name = options.config_name or "config"
        name += "" if name.endswith((".yaml", ".yml")) else ".yaml"
        overrides.append(f"config={Path(options.config_path or options.config_dir or '', name)}")
    return overrides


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
    release = f"fcuc {version('fcuc')}"
    parser.add_argument("--version", action="version", version=release)
    commands = parser.add_subparsers(dest="command", required=True, metavar="command")
    for name, (purpose, keys) in _COMMANDS.items():
        listed = "".join(f"  {line}\n" for line in (*keys, "workspace=FOLDER  out=FOLDER"))
        epilog = f"main keys:\n{listed}\n{_STATUSES}"
        command = commands.add_parser(
            name, help=purpose, description=purpose, epilog=epilog, formatter_class=plain
        )
        command.add_argument("overrides", nargs="*", metavar="key=value", help="Hydra overrides")
        command.add_argument("-m", "--multirun", action="store_true", help="sweep: key=a,b,c")
        command.add_argument(
            "-c", "--cfg", action="store_true", help="print every setting and stop; also --cfg job"
        )
        command.add_argument("--resolve", action="store_true", help=argparse.SUPPRESS)  # always so
        for flags, value, meaning in _CONFIG_FLAGS:
            command.add_argument(*flags, metavar=value, help=meaning)
        command.add_argument("--version", action="version", version=release)
    return parser


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return "Warning: " * (record.levelno >= logging.WARNING) + super().format(record)


def _log_to_stderr() -> None:
    handler, logger = logging.StreamHandler(), logging.getLogger("fcuc")
    handler.setFormatter(_Formatter())
    logger.handlers, logger.propagate = [handler], False
    logger.setLevel(logging.INFO)
