"""Numbers and dates as a reader wants them: rounded to what their interval supports."""

import math
import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

MISSING = "–"
_SMALL = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")
_SCALES = ((1e12, " trillion"), (1e9, " billion"), (1e6, " million"))
# Terminal escapes, and the marks that reverse the direction of the text after them.
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: Any) -> str:
    r"""A user's text with each control character spelled out, so that none can act.

    >>> print(printable("red\x1b[31m"))
    red\x1b[31m
    """
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), str(text))


def is_number(value: Any) -> bool:
    """Whether `value` is a finite number, and not None or NaN."""
    return not pd.isna(value) and math.isfinite(value)


def number(value: Any, digits: int = 3) -> str:
    """`value` to at most `digits` significant digits.

    >>> number(1.75567), number(214990), number(56361712, 2), number(4.0), number(float("nan"))
    ('1.76', '215,000', '56 million', '4', '–')
    """
    text = _written(value, _leading(value) - digits + 1)
    return re.sub(r"(\.\d*?[1-9])0+\b|\.0+\b", r"\1", text)


def people(value: Any, digits: int = 2) -> str:
    """A number of people: like `number`, but whole.

    >>> people(3.7), people(106206)
    ('4', '110,000')
    """
    return number(round(value) if is_number(value) else value, digits)


def rounded(value: Any, lower: Any = None, upper: Any = None, *, pivot: float | None = None) -> tuple[str, str, str]:
    """An estimate and the ends of its 95% interval, to about the first digit of the standard deviation.

    An end that differs from `pivot` is not rounded onto it: an R of at least 1.04 must not read 1.0.

    >>> rounded(2.3042, 1.8391, 2.8127), rounded(214990, 81234, 5.31e6), rounded(1.5, 1.04, 1.9, pivot=1)
    (('2.3', '1.8', '2.8'), ('210,000', '81,000', '5.3 million'), ('1.50', '1.04', '1.90'))
    """
    if not (is_number(lower) and is_number(upper)):
        return _alone(value, pivot), number(lower), number(upper)
    if math.isclose(lower, upper):
        return _alone(value, pivot), MISSING, MISSING
    three = (value, lower, upper)
    if lower * upper > 0 and max(lower / upper, upper / lower) > 2.5:  # no one decimal place suits both ends
        places = [_leading(each) - 1 for each in three]
    else:
        places = [max(_leading((upper - lower) / 4), _leading(value) - 4)] * 3
        places = [min(place, _leading(max(-lower, upper)) - 1) for place in places]
    for _ in range(2):
        if any(
            each != pivot and round(each, -place) == pivot for each, place in zip(three[1:], places[1:], strict=True)
        ):
            places = [place - 1 for place in places]
    first, second, third = map(_written, three, places)
    return first, second, third


def with_interval(
    value: Any, lower: Any = None, upper: Any = None, unit: str = "", *, pivot: float | None = None, whole: bool = False
) -> str:
    """An estimate, its unit and its 95% interval if it has one. The unit "%" shows a share; `whole` counts people.

    >>> with_interval(2.3042, 1.8391, 2.8127, " others"), with_interval(0.0331, 0.0242, 0.0439, "%")
    ('2.3 others (95%: 1.8 to 2.8)', '3.3% (95%: 2.4% to 4.4%)')
    """
    middle, ends = apart(value, lower, upper, unit, pivot=pivot, whole=whole)
    return f"{middle} (95%: {ends})" if ends else middle


def apart(
    value: Any, lower: Any = None, upper: Any = None, unit: str = "", *, pivot: float | None = None, whole: bool = False
) -> tuple[str, str]:
    """The two halves of `with_interval`. The second is empty without an interval.

    >>> apart(31.4, 2.2, 95.1, whole=True), apart(0.9993, 0.9981, 0.9998, "%")
    (('31', '2 to 95'), ('99.93%', '99.81% to 99.98%'))
    """
    three = [each * 100 if unit == "%" and is_number(each) else each for each in (value, lower, upper)]
    texts = rounded(*three, pivot=100 if unit == "%" and three[0] != 100 else pivot)
    middle, low, high = (
        people(each, 3) if whole and text != MISSING and abs(each) < 100 else text
        for each, text in zip(three, texts, strict=True)
    )
    sign = "%" if unit == "%" else ""
    return middle + unit, "" if MISSING in (low, high) else f"{low}{sign} to {high}{sign}"


def spread(values: pd.Series) -> str:
    """The least and the most of a column of reproduction numbers.

    >>> spread(pd.Series([1.604, 3.52, None])), spread(pd.Series([0.912, 1.006]))
    ('1.6 to 3.5', '0.91 to 1.01')
    """
    low, high = values.min(), values.max()
    places = 1 if high - low > 0.5 and 1 not in (round(low, 1), round(high, 1)) else 2
    return f"{low:.{places}f} to {high:.{places}f}"


def probability(share: float) -> str:
    """A probability from draws, which can never show certainty.

    >>> probability(0.634), probability(1.0), probability(0.001)
    ('63%', 'over 99%', 'under 1%')
    """
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"


def day(date: Any, *, year: bool = False) -> str:
    """The nearest whole date, or day number, in words.

    >>> day(pd.Timestamp("2020-03-14 20:00")), day(pd.Timestamp("2020-03-15"), year=True), day(43.2)
    ('15 March', '15 March 2020', 'day 43')
    """
    if not isinstance(date, pd.Timestamp):
        return f"day {round(date)}"
    date = date.round("D")
    return f"{date.day} {date.month_name()}" + (f" {date.year}" if year else "")


def share_of(part: int, whole: int) -> str:
    """So many out of so many.

    >>> share_of(36, 39), share_of(39, 39)
    ('36 of 39', 'all 39')
    """
    return f"all {whole:,}" if part == whole else f"{part:,} of {whole:,}"


def count(value: int) -> str:
    """A count, in letters if it is small.

    >>> count(1), count(21)
    ('one', '21')
    """
    return _SMALL[value] if value < len(_SMALL) else f"{value:,}"


def sentence_case(text: str) -> str:
    """`text` with a capital first, and the rest as it is."""
    return text[:1].upper() + text[1:]


def listed(items: Sequence[str]) -> str:
    """Items as a phrase.

    >>> listed(["S", "E", "I"])
    'S, E and I'
    """
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def _alone(value: Any, pivot: float | None) -> str:
    return number(value, 5 if pivot is not None and number(value) == number(pivot) else 3)


def _leading(value: Any) -> int:
    """The power of ten of the first digit."""
    return math.floor(math.log10(abs(value))) if is_number(value) and value else 0


def _written(value: Any, place: int) -> str:
    """`value` rounded to the power of ten `place`."""
    if pd.isna(value):
        return MISSING
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    value = round(float(value), -place) + 0.0
    if value and not 1e-6 <= abs(value) < 1e15:
        return f"{value:.2g}".replace("-", "−")
    scale, word = next(((scale, word) for scale, word in _SCALES if abs(value) >= scale), (1.0, ""))
    return f"{value / scale:,.{max(_leading(scale) - place, 0)}f}{word}".replace("-", "−")
