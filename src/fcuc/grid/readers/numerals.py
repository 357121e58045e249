"""Numbers as people write them: with a decimal point or comma, and perhaps grouped digits."""

import math
import re
from collections.abc import Iterable

_MARKS = (".", ",")
# A typeset minus, and the full-width signs, marks and digits of East Asian keyboards.
_PLAIN = {0x2212: "-"} | {0xFEE0 + ord(character): character for character in "+-.,0123456789"}
_SPELLING = {
    mark: re.compile(
        rf"[+-]?(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{grouping} '\u2019][0-9]{{3}})+|(?=[{mark}][0-9]))"
        rf"(?:[{mark}][0-9]*)?(?:[eE][+-]?[0-9]+)?"
    )
    for mark, grouping in (_MARKS, reversed(_MARKS))
}


def readings(text: str) -> dict[str, float]:
    """The finite value of `text` under each decimal mark with which it is a number."""
    text = text.translate(_PLAIN).removeprefix("'")  # Excel's prefix for text
    values = {
        mark: float(re.sub(rf"[^0-9eE+\-{mark}]", "", text).replace(",", "."))
        for mark in _MARKS
        if _SPELLING[mark].fullmatch(text)
    }
    return {mark: value for mark, value in values.items() if math.isfinite(value)}


def decimal_marks_shown(texts: Iterable[str]) -> set[str]:
    """The marks that some text needs: `1,5` needs a comma, while `1,500` and `15` need neither."""
    found = (readings(text) for text in texts if "." in text or "," in text)
    return {mark for values in found if len(values) == 1 for mark in values}
