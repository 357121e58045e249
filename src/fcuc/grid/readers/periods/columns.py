"""Which of a forecast's columns tell the time, and in what way."""

import itertools
import re
from collections.abc import Collection, Sequence
from enum import Enum, auto

from fcuc.grid.readers.numerals import readings
from fcuc.grid.readers.periods.spelling import (
    holds_clock,
    parse_length,
    parse_time,
    split_intervals,
)
from fcuc.grid.readers.periods.timeline import since_midnight
from fcuc.grid.readers.table import Row, is_set_aside, is_unnamed


class Role(Enum):
    TIME = auto()  # a timestamp or an interval; whether a timestamp starts its period is not said
    START = auto()
    END = auto()
    DATE = auto()
    YEAR = auto()
    MONTH = auto()
    DAY = auto()
    HOUR = auto()
    HOUR_BEGINNING = auto()
    HOUR_ENDING = auto()
    MINUTE = auto()
    PERIOD = auto()  # `period` itself, which lasts an hour unless more is said
    NUMBER = auto()  # a settlement period, or an interval within an hour
    LENGTH = auto()
    REPEATED = auto()  # marks the second pass of an hour as clocks go back
    INDEX = auto()


Roles = dict[Role, str]  # and the key of the column that plays each

_MARKET = "(settlement|delivery|trading|trade|operating|oper|opr|market|dispatch|target|valid)?"
_SPAN = "(date|time|datetime|timestamp|interval|period|mtu)"
_NAMES = {
    Role.PERIOD: "period",
    Role.YEAR: "year",
    Role.MONTH: "month",
    Role.DAY: "day",
    Role.DATE: f"{_MARKET}(date|day|dt)|datum",
    Role.HOUR_BEGINNING: "hour(beginning|starting|start)|hb",
    Role.HOUR_ENDING: "hour(ending|end)|he",
    Role.HOUR: f"{_MARKET}(hour|hr)(ofday|number|no)?|hours|timeh",
    Role.MINUTE: "minutes?|timemin",
    Role.START: f"{_MARKET}{_SPAN}?(start|starting|begin|beginning|from){_SPAN}?",
    Role.END: f"{_MARKET}{_SPAN}?(end|ending|to|until){_SPAN}?",
    Role.NUMBER: f"{_MARKET}(time)?(period|interval|block|slot|step)(no|number|id)?"
    "|sp|ptu|isp|mtu|quarterhour|halfhour",
    Role.TIME: f"{_MARKET}(date)?(time|timestamp)(ofday)?",
    Role.LENGTH: "(period|interval|duration|length|resolution|step)+(h|hours|min|minutes)"
    "|(period|interval)?(duration|length|resolution)(code)?",
    Role.REPEATED: "dstflag|repeatedhour(flag)?",
    Role.INDEX: "index",
}
_ZONE = re.compile(r"(?<![a-z])(utc|gmt|local|[cew]es?t|[cemp][sdp]t|ae[sd]t|bst)(?![a-z])")
_OF_PUBLICATION = re.compile("issu|publi|creat|updat|modif|chang|run|version")
_WITH_CLOCK = {Role.HOUR_BEGINNING: Role.START, Role.HOUR_ENDING: Role.END}
_SAMPLE = 200  # rows that show what a column holds


def role_by_name(key: str) -> Role | None:
    name = re.sub(r"[\W_]", "", _ZONE.sub("", key))
    return next((role for role, names in _NAMES.items() if re.fullmatch(names, name)), None)


def is_in_utc(key: str) -> bool:
    return bool(re.search(r"(?<![a-z])(utc|gmt)(?![a-z]|.?[0-9]|.bst)", key))


def find_roles(rows: Sequence[Row], keys: Collection[str]) -> Roles:
    """Of two columns for one role, that with our own name is taken, or else the first."""
    cells = {
        key: [row.text(key) for row in rows[:_SAMPLE] if row.has(key)]
        for key in sorted(keys, key=lambda key: key not in ("time", "date", "period"))
        if not is_set_aside(key)
    }
    roles: Roles = {}
    for key, texts in cells.items():
        if role := _role(key, texts):
            roles.setdefault(role, key)
    if roles.get(Role.TIME) == "time" and Role.DATE in roles and _count_hours(cells["time"]):
        roles[Role.HOUR] = roles.pop(Role.TIME)
    if not roles.keys() & {Role.TIME, Role.START, Role.END}:
        # Times under a heading unknown to us must not leave `period` to pass for hours.
        for key, texts in cells.items():
            if _tell_periods_apart(texts) and not _OF_PUBLICATION.search(key):
                roles = {role: other for role, other in roles.items() if other != key}
                return roles | {Role.TIME: key}
    return roles


def _role(key: str, texts: Sequence[str]) -> Role | None:
    """What the heading says, if the cells bear it out."""
    role = Role.INDEX if is_unnamed(key) else role_by_name(key)
    if not texts or role is None:
        return role if key in ("time", "period") else None
    clocks = 2 * sum(map(holds_clock, texts)) >= len(texts)
    numbers = 2 * sum(bool(readings(text)) for text in texts) >= len(texts)
    varies = len(set(texts)) > 1 or len(texts) == 1
    match role:
        case Role.TIME if key == "time":
            return role
        case Role.TIME | Role.START | Role.END:
            return role if varies and (clocks or (numbers and _hold_times(texts))) else None
        case Role.DATE | Role.DAY:
            if _hold_times(texts):
                return Role.DATE
            return role if role is Role.DAY and numbers else None
        case Role.YEAR | Role.MONTH | Role.REPEATED:
            return role
        case _ if clocks and varies and role is not Role.LENGTH:
            return _WITH_CLOCK.get(role, Role.TIME)
        case Role.INDEX if numbers and _hold_times(texts[:1]):  # a spreadsheet's serial numbers
            return Role.TIME
        case Role.NUMBER if parse_length(texts[0]):
            return Role.LENGTH
        case Role.NUMBER | Role.INDEX:
            return role if numbers and varies else None
    return role if role is Role.PERIOD or re.search("[0-9]", "".join(texts)) else None


def _count_hours(texts: Sequence[str]) -> bool:
    """Whether they number all 24 hours. Fewer numbers could count periods of any length."""
    return set(texts) in ({str(hour + first) for hour in range(24)} for first in (0, 1))


def _hold_times(texts: Sequence[str]) -> bool:
    return any(re.search("[0-9]", text) and parse_time(text, day_first=False) for text in texts)


def _tell_periods_apart(texts: Sequence[str]) -> bool:
    """Whether the time of day changes from row to row, unlike in dates or remarks."""
    if not texts or 2 * sum(map(holds_clock, texts)) < len(texts):
        return False
    spans = split_intervals(texts)
    if all(end and ":" not in text for text, (_, end) in zip(texts, spans, strict=True)):
        # 10-20 is as likely a range of anything else, unless the next row goes on from there.
        return any(before[1] == after[0] for before, after in itertools.pairwise(spans))
    times = (parse_time(start, day_first=False) for start, _ in spans)
    clocks = [since_midnight(time) for time in times if time]
    if len(texts) == 1:
        return any(clocks)
    return 2 * sum(a != b for a, b in itertools.pairwise(clocks)) >= len(texts) - 1
