"""The reader's public functions."""

import sys
from typing import Any

import pandas as pd

from seirjax.errors import InputError


def _load(source: Any) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame | pd.Series):
        frame = pd.DataFrame(source)
        return frame if "date" in frame else frame.rename_axis("date").reset_index()
    try:
        return pd.read_csv(sys.stdin if source == "-" else source)
    except OSError as error:
        raise InputError(f"{source}: {error.strerror}.") from None


def read_cases(
    source: Any,
    *,
    start: Any = None,
    end: Any = None,
    where: dict[str, str] | None = None,
    sum: bool = False,
    date_column: str | None = None,
    count_column: str | None = None,
    kind: str | None = None,
    date_format: str | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """A case series from a plain CSV file or a table."""
    frame = _load(source)
    for column, value in (where or {}).items():
        frame = frame[frame[column].fillna("") == value]
    days = frame[date_column or "date"]
    dated = not pd.api.types.is_integer_dtype(days)
    days = pd.to_datetime(days, format=date_format) if dated else days
    column = count_column or frame.columns[-1]
    kind = kind or (column if column in ("cumulative", "prevalence") else "new")
    counts = frame[column].astype(float).set_axis(pd.Index(days, name="date")).dropna().sort_index()
    if kind == "prevalence":
        cases = counts.to_frame("prevalence")
    else:
        total = counts if kind == "cumulative" else counts.cumsum()
        cases = pd.DataFrame({"new": total.diff().fillna(total), "cumulative": total})
    first, last = (pd.Timestamp(day) if dated and day is not None else day for day in (start, end))
    cases = cases.loc[first:last]
    cases.attrs = {"understood": f'Read "{column}" as {kind}.', "warnings": []}
    return cases


def read_groups(source: Any, by: str, **options: Any) -> dict[str, pd.DataFrame | InputError]:
    """A series for each value of the column `by`."""
    return {str(name): read_cases(rows, **options) for name, rows in _load(source).groupby(by)}


def read_populations(path: Any) -> dict[str, float]:
    """Populations by name, from a table of two columns."""
    return {str(name): float(people) for name, people in _load(path).to_numpy()}
