"""What the MLflow UI shows about models and their versions, in Markdown."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime

from fcuc.tracking.model_files import Role, network_of
from fcuc.tracking.pair import ModelPair

_PURPOSE = {
    Role.NADIR: "Predicts the lowest bus frequency after the loss of a unit",
    Role.STABILITY: "Predicts whether the grid stays stable after the loss of a unit",
}


@dataclass(frozen=True)
class Verdict:
    """What the promotion gate found."""

    summary: str  # a sentence
    figures: Mapping[str, float | None] = field(default_factory=dict)
    forced: bool = False  # promoted although the gate refused
    run_id: str | None = None  # the run that holds the comparison


def describe_model(study: str, role: Role, partner: str) -> str:
    return (
        f"{_PURPOSE[role]}, in the study {_plain(study)}.\n\n"
        "`fcuc schedule` uses the version with the alias `champion`. New versions arrive as "
        "`challenger`, and `fcuc promote` compares the two. If you move an alias here, "
        f"{_plain(partner)} follows at the next command."
    )


def describe_version(pair: ModelPair, role: Role, figures: Mapping[str, float | None]) -> str:
    card = pair.card
    widths = " + ".join(str(len(bias)) for bias in network_of(pair, role).biases[:-1])
    lost = "the largest unit" if card.contingencies == "largest" else "any unit"
    return (
        f"{widths} neurons on the {_plain(card.features)} features, for the loss of {lost} at a "
        f"load of {card.domain.load.low_mw:,.0f} to {card.domain.load.high_mw:,.0f} MW."
        + _bullets(figures)
    )


def describe_event(event: str, verdict: Verdict) -> str:
    when = f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC"
    run = f" Run {_plain(verdict.run_id)}." if verdict.run_id else ""
    headline = f"**{event.capitalize()}**, {when}. {_plain(verdict.summary)}{run}"
    return headline + _bullets(verdict.figures)


def _bullets(figures: Mapping[str, float | None]) -> str:
    """A list, since the UI sets a table's columns with no space between them."""
    items = [f"- {_plain(name)}: {_number(v)}" for name, v in figures.items() if v is not None]
    return "\n\n" + "\n".join(items) if items else ""


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def _plain(text: str) -> str:
    """Text that Markdown shows as it is. Entities, since the UI's renderer ignores some escapes."""
    return re.sub(r"[\\`*\[\]<>|&~]", lambda match: f"&#{ord(match[0])};", " ".join(text.split()))
