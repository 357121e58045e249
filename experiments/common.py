"""What the scripts in this folder share: their arguments, and a table as their result."""

import argparse
import logging
from collections.abc import Sequence
from pathlib import Path


def parser(purpose: str | None) -> argparse.ArgumentParser:
    logging.basicConfig(format="%(message)s")
    logging.getLogger("fcuc").setLevel(logging.INFO)
    arguments = argparse.ArgumentParser(description=purpose)
    arguments.add_argument("overrides", nargs="*", help="as for the fcuc command")
    arguments.add_argument("--out", type=Path, default=Path("outputs", "experiments"))
    return arguments


def table(path: Path, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Print a Markdown table, and keep it."""
    lines = [header, ["---"] * len(header), *rows]
    text = "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    print(text, flush=True)
