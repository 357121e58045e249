"""What the MLflow UI shows about models and their versions, in Markdown.

A version's description has no emphasis, since the list of versions shows its start as it is typed.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime

from fcuc.learning.concave import ConcaveNetwork
from fcuc.tracking.model_files import Role, network_of
from fcuc.tracking.pair import ModelPair

_PURPOSE = {
    Role.NADIR: "Predicts the lowest bus frequency after the loss of a unit",
    Role.STABILITY: "Predicts whether the grid stays stable after the loss of a unit",
}
WON = "won its sweep"
_SCHEDULES = "Schedules made with it"
_SCHEDULES_LISTED = 10
_EVENT = r"[\w ]+, \d{4}-\d\d-\d\d \d\d:\d\d UTC\. "
# How earlier releases began those paragraphs.
_OLD_SCHEDULES = "**Schedules verified with it**"
_OLD_EVENT = r"\A\*\*([\w ]+)\*\*(?=, \d{4}-)"
_LONGEST_DESCRIPTION = 5000  # MLflow's column


@dataclass(frozen=True)
class Verdict:
    """What the promotion gate found."""

    summary: str  # a sentence
    figures: Mapping[str, float | None] = field(default_factory=dict)
    forced: bool = False  # promoted although the gate refused
    run_id: str | None = None  # the run that holds the comparison


def describe_model(study: str, role: Role, partner: str) -> str:
    return (
        f"{_PURPOSE[role]}, in the study {plain(study)}.\n\n"
        "`fcuc schedule` uses the version with the alias `champion`. New versions arrive as "
        "`challenger`, and `fcuc promote` compares the two. If you move an alias here, "
        f"{plain(partner)} follows at the next command."
    )


def describe_version(pair: ModelPair, role: Role, figures: Mapping[str, float | None]) -> str:
    card = pair.card
    if isinstance(network := network_of(pair, role), ConcaveNetwork):
        shape = f"A concave network of {network.planes} planes"
    else:
        widths = " + ".join(str(len(bias)) for bias in network.biases[:-1])
        shape = f"{widths} neurons on the {plain(card.features)} features"
    lost = "the largest unit" if card.contingencies == "largest" else "any unit"
    scores = "roi." if role is Role.NADIR else "stability."
    return (
        f"{shape}, for the loss of {lost} at a "
        f"load of {card.domain.load.low_mw:,.0f} to {card.domain.load.high_mw:,.0f} MW."
        + _bullets({key: value for key, value in figures.items() if key.startswith(scores)})
    )


def describe_event(event: str, verdict: Verdict, page: str | None) -> str:
    """`page` is that of the verdict's run."""
    link = f" [See the comparison]({page})." if page else ""
    headline = f"{event.capitalize()}, {_now()}. {plain(verdict.summary)}{link}"
    return headline + _bullets(verdict.figures)


def describe_schedule(name: str, outcome: str, page: str) -> str:
    return f"- [{plain(name)}]({page}), {_now()}: {outcome}"


def win_in(description: str, page: str) -> str | None:
    """The paragraph which says that the version won the sweep whose page this is."""
    wins = (p for p in _paragraphs(description)[1] if p.startswith(f"{WON.capitalize()}, "))
    return next((paragraph for paragraph in wins if f"({page})" in paragraph), None)


def without_win(description: str, page: str) -> str:
    (schedules, others), win = _paragraphs(description), win_in(description, page)
    return "\n\n".join([*(paragraph for paragraph in others if paragraph != win), *schedules])


def with_event(description: str, event: str) -> str:
    """The newest verdict comes first, which is all that the UI's list of versions shows."""
    schedules, others = _paragraphs(description)
    return _fitted([event, *schedules, *others])


def with_schedule(description: str, line: str, tally: str) -> str:
    """The list of schedules stands under the first paragraph, with the newest on top."""
    schedules, others = _paragraphs(description)
    lines = [line, *(earlier for paragraph in schedules for earlier in paragraph.splitlines()[1:])]
    heading = f"{_SCHEDULES}. {tally}".strip()
    listed = "\n".join([heading, *lines[:_SCHEDULES_LISTED]])
    return _fitted([*others[:1], listed, *others[1:]])


def _paragraphs(description: str) -> tuple[list[str], list[str]]:
    """Those that list schedules, and the others."""
    texts = description.replace(_OLD_SCHEDULES, _SCHEDULES).split("\n\n")
    paragraphs = [re.sub(_OLD_EVENT, r"\1", text) for text in texts if text.strip()]
    schedules = [paragraph for paragraph in paragraphs if paragraph.startswith(_SCHEDULES)]
    return schedules, [paragraph for paragraph in paragraphs if paragraph not in schedules]


def _fitted(paragraphs: list[str]) -> str:
    """Drop the oldest verdicts until the text fits. Their runs still hold them."""
    events = [paragraph for paragraph in paragraphs[1:] if re.match(_EVENT, paragraph)]
    while events and len("\n\n".join(paragraphs)) > _LONGEST_DESCRIPTION:
        paragraphs.remove(events.pop())
    return "\n\n".join(paragraphs)[:_LONGEST_DESCRIPTION]


def _now() -> str:
    return f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC"


def _bullets(figures: Mapping[str, float | None]) -> str:
    """A list, since the UI sets a table's columns with no space between them."""
    return "".join(
        f"\n- {plain(name)}: {_number(v)}" for name, v in figures.items() if v is not None
    )


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def plain(text: str) -> str:
    """Text that Markdown shows as it is. Entities, since the UI's renderer ignores some escapes."""
    return re.sub(r"[\\`*\[\]<>|&~]", lambda match: f"&#{ord(match[0])};", " ".join(text.split()))
