"""What the user says about a file."""

import datetime
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from seirjax.cases.text import quoted
from seirjax.errors import InputError, suggest

KINDS = ("cumulative", "new", "line_list", "prevalence")
Day: TypeAlias = datetime.date | np.datetime64 | str | float


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `read_cases`."""

    start: Day | None = None
    end: Day | None = None
    where: Mapping[str, Any] | None = None
    sum: bool = False
    date_column: str | None = None
    count_column: str | None = None
    kind: str | None = None
    date_format: str | None = None
    sheet: str | int | None = None

    def __post_init__(self) -> None:
        if self.kind is not None and self.kind not in KINDS:
            raise InputError(
                f"--kind {quoted(str(self.kind))} is not a kind of count. {suggest(str(self.kind), KINDS)}"
            )
        if self.kind == "line_list" and self.count_column:
            raise InputError("--kind line_list counts rows. To add up a column, give --kind new and --sum instead.")
        if not isinstance(self.where or {}, Mapping):
            raise InputError('where takes a value for each column, such as {"region": "Lombardia"}.')

    def window(self, dated: bool) -> tuple[float, float]:
        """`start` and `end`, in days since 1970 for a file that is `dated`, and otherwise as day numbers."""
        first = -np.inf if self.start is None else _day_number(self.start, "--start", dated)
        last = np.inf if self.end is None else _day_number(self.end, "--end", dated)
        if first > last:
            raise InputError(f"--start {self.start} is after --end {self.end}. Swap them.")
        return first, last


def _day_number(day: Day, option: str, dated: bool) -> float:
    text = str(day).strip()
    if not dated:
        if re.fullmatch(r"-?\d{1,7}(\.\d*)?", text):
            return float(text)
        raise InputError(f"it has day numbers and no dates, so {option} takes a day number, not {quoted(text)}.")
    try:
        return (datetime.date.fromisoformat(re.split("[T ]", text)[0]) - datetime.date(1970, 1, 1)).days
    except ValueError:
        raise InputError(f"{option} {quoted(text)} is not a date. Write year-month-day, as in 2020-03-15.") from None
