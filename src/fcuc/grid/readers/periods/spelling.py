"""Times, dates, intervals and lengths of time as operators write them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from dateutil import parser

from fcuc.grid.readers.numerals import readings
from fcuc.grid.readers.periods.timeline import DAY, HOUR, MINUTE, UNDATED

_EXCEL_EPOCH = datetime(1899, 12, 30)
_EXCEL_DAYS = (20_000, 80_000)  # 1954 to 2119
_UNIX_SECONDS = (1e9, 2e9)  # to 2033; beyond lies 2030011513, a date and an hour
_YEARS = range(UNDATED.year, 2200)
_EXCEL_END_OF_DAY = re.compile(r"1 day, 0:00:00|1900-01-01 00:00:00")
_END_OF_DAY = re.compile(r"(?<![0-9:])24(?=:00(?::00)?(?![0-9:]))")
# dateutil would turn the sign of UTC+1 round, as POSIX does.
_ZONE_NAME = re.compile(r" ?\([A-Z]{2,5}\)|(?:UTC|GMT)(?=[+-][0-9])")
_ISO = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}([T ][0-9]{2}:|$)")
_CLOCK = r"(?:[0-9]:[0-9]{2}|[0-9] ?[ap]\.?m\b|[0-9]T[0-9]{2})"
_HOUR_BLOCK = re.compile(
    r"([0-9]{1,2})[.h]?([0-9]{2})? ?[-\u2013] ?([0-9]{1,2})[.h]?([0-9]{2})?", re.IGNORECASE
)
_INTERVAL = re.compile(
    rf"(.*?{_CLOCK}.*?)(?: - | ?[\u2013\u2014~/] ?| to | bis )(.*{_CLOCK}.*)", re.IGNORECASE
)
_HYPHENATED = re.compile(rf"(.*?{_CLOCK}[0-9:.]*(?: ?[ap]m)?) ?- ?(.*{_CLOCK}.*)", re.IGNORECASE)
_OFFSET = re.compile(r"(0[0-9]|1[0-2]):([03]0)")
_LENGTH = re.compile(r"(?:PT)?([0-9]{1,3}(?:[.,][0-9]+)?) ?(m|min|mins|minutes|h|hour)", re.I)


def holds_clock(text: str) -> bool:
    return bool(re.search(_CLOCK, text, re.IGNORECASE) or _HOUR_BLOCK.fullmatch(text))


def is_end_of_day(text: str) -> bool:
    return bool(_END_OF_DAY.search(text) or _EXCEL_END_OF_DAY.fullmatch(text))


def parse_time(text: str, day_first: bool) -> datetime | None:
    """To the minute. What the text leaves out is taken from `UNDATED`."""
    if _EXCEL_END_OF_DAY.fullmatch(text):
        return UNDATED + DAY
    with suppress(ValueError, ArithmeticError):
        if numbers := readings(text):
            time = _from_number(text, min(numbers.values()))
        else:
            clock, whole_days = _END_OF_DAY.subn("00", _ZONE_NAME.sub("", text))
            time = _from_text(clock, day_first) + whole_days * DAY
        time.utcoffset()  # raises for an impossible one
        if time.year in _YEARS:
            # A spreadsheet's fractions of a day give times such as 00:59:59.997.
            return (time + MINUTE / 2).replace(second=0, microsecond=0)
    return None


def parse_length(text: str) -> timedelta | None:
    """`PT15M`, `15 min` or `1 h`."""
    if not (match := _LENGTH.fullmatch(text)):
        return None
    return float(match[1].replace(",", ".")) * (HOUR if match[2][0] in "hH" else MINUTE)


def split_intervals(texts: Sequence[str]) -> list[tuple[str, str | None]]:
    """Each text's start and, if it is an interval, its end."""
    if all(re.fullmatch("[0-2][0-9][0-5][05]", text) for text in texts):  # 0015 for 00:15
        return [(f"{text[:2]}:{text[2:]}", None) for text in texts]
    hyphenated = [match for text in texts if (match := _HYPHENATED.fullmatch(text))]
    offsets = _are_offsets(hyphenated)
    return [_split(text, offsets) for text in texts]


def _split(text: str, offsets: bool) -> tuple[str, str | None]:
    if block := _HOUR_BLOCK.fullmatch(text):
        return "{}:{}".format(*block.groups("00")[:2]), "{}:{}".format(*block.groups("00")[2:])
    match = _INTERVAL.fullmatch(text) or (None if offsets else _HYPHENATED.fullmatch(text))
    return (match[1], match[2]) if match else (text, None)


def _are_offsets(matches: Sequence[re.Match[str]]) -> bool:
    """`04:00-05:00` may be an interval or a time west of Greenwich. An offset stays as it is."""
    tails = [_OFFSET.fullmatch(match[2]) for match in matches]
    minutes = [60 * int(tail[1]) + int(tail[2]) for tail in tails if tail]
    if not minutes or len(minutes) < len(tails) or max(minutes) - min(minutes) > 60:
        return False
    heads = [match[1] for match in matches]
    if all(re.search(r"[0-9]T[0-9]|:[0-9]{2}:", head) for head in heads):
        return True  # an interval's two ends would be written alike
    if len(heads) == 1 and len(heads[0]) <= len("00:00"):
        return False
    starts = [parse_time(head, day_first=False) or UNDATED for head in heads]
    lengths = [end - 60 * at.hour - at.minute for at, end in zip(starts, minutes, strict=True)]
    return not all(0 < length <= 60 for length in lengths)


def _from_number(text: str, number: float) -> datetime:
    if _EXCEL_DAYS[0] < number < _EXCEL_DAYS[1]:
        return _EXCEL_EPOCH + number * DAY
    if re.fullmatch(r"(19|20|21)[0-9]{6}([0-9]{4}|[0-9]{6})?", text):
        return datetime.strptime(text.ljust(14, "0"), "%Y%m%d%H%M%S")
    for seconds in (number, number / 1000):
        if _UNIX_SECONDS[0] < seconds < _UNIX_SECONDS[1]:
            return datetime.fromtimestamp(seconds, UTC)
    raise ValueError(text)


def _from_text(text: str, day_first: bool) -> datetime:
    if _ISO.match(text):
        with suppress(ValueError):
            return datetime.fromisoformat(text)  # far faster, which counts in a year of rows
    return parser.parse(
        text,
        default=UNDATED,
        dayfirst=day_first and not re.search(r"(?<![0-9])[0-9]{4}[-/.][0-9]|^[0-9]{4}", text),
        tzinfos=_fixed_offset,
    )


def _fixed_offset(_name: str | None, offset_s: int | None) -> int | None:
    """Ignore a zone's abbreviation, whose meaning would depend on this computer's own zone."""
    return offset_s
