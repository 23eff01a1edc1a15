"""Rows that share a date: what tells them apart, and adding them up without counting anyone twice."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from seirjax.cases.columns import Column
from seirjax.cases.layout import HEADERS, Layout
from seirjax.cases.text import flags, quoted
from seirjax.cases.words import MEASURES, is_total, meanings, says_only
from seirjax.errors import InputError, Notice


@dataclass(eq=False)
class Reports:
    """Dated rows, in order of group and then of day. A group is a set of values of the columns `keys`."""

    rows: np.ndarray
    days: np.ndarray
    groups: np.ndarray
    keys: list[Column]

    def take(self, chosen: np.ndarray) -> Self:
        """Only the `chosen` reports."""
        return replace(self, rows=self.rows[chosen], days=self.days[chosen], groups=self.groups[chosen])

    @property
    def continues(self) -> np.ndarray:
        """For each report, whether the one before it is of the same group."""
        return np.diff(self.groups, prepend=-1) == 0

    @property
    def repeats(self) -> np.ndarray:
        """For each report, whether the one before it is of the same group and day."""
        return self.continues & (np.diff(self.days, prepend=0) == 0)


def _crossed(codes: np.ndarray, more: np.ndarray) -> np.ndarray:
    """Codes, from 0 up, for the pairs of `codes` and `more`."""
    pairs = codes.astype(np.int64) * (int(more.max(initial=0)) + 1) + more
    size = int(pairs.max(initial=0)) + 1
    if size > 4 * len(pairs):
        return pd.factorize(pairs)[0]
    seen = np.zeros(size, bool)
    seen[pairs] = True
    return (np.cumsum(seen, dtype=np.int32) - 1)[pairs]


def _codes(columns: list[Column], rows: np.ndarray, codes: np.ndarray | None = None) -> np.ndarray:
    codes = np.zeros(len(rows), np.int32) if codes is None else codes
    for column in columns:
        codes = _crossed(codes, column.codes[rows])
    return codes


def _distinct(codes: np.ndarray) -> int:
    return int(codes.max(initial=-1)) + 1


def find_reports(layout: Layout, rows: np.ndarray) -> Reports:
    """Those of `rows` that have a date, in groups that have one row a day if any columns can make it so."""
    days = layout.days_of(rows)
    dated = np.isfinite(days)
    rows, days = rows[dated], days[dated].astype(np.int32)
    keys = _find_keys(layout, rows, _crossed(np.zeros_like(days), days - days.min(initial=0)))
    groups = _codes(keys, rows)
    return Reports(rows, days, groups, keys).take(np.lexsort((days, groups)))


def _find_keys(layout: Layout, rows: np.ndarray, days: np.ndarray) -> list[Column]:
    sizes = {column: _distinct(_codes([column], rows)) for column in layout.table.columns if _could_label(column)}
    # A column with a different value on every row is a serial number.
    columns = [column for column, size in sizes.items() if 1 < size < len(rows) + (_distinct(days) == 1)]
    if _distinct(days) == len(rows):
        return [c for c in columns if says_only(c.name, "place") and "place" in c.means and sizes[c] <= len(rows) / 2][
            :1
        ]
    labels = [column for column in columns if not column.numeric or column.means & {"id", "place", "person"}]
    labels.sort(key=lambda c: (sizes[c], c.numeric, "id" in c.means, "place" not in c.means))
    crowd = np.bincount(days).max()
    steady = [column for column in labels if sizes[column] <= 2 * crowd and "note" not in column.means]
    numbered = [
        column for column in columns if sizes[column] * _distinct(days) <= 1.25 * len(rows) and column not in labels
    ]
    keys: list[Column] = []
    cells = days
    for candidates in (steady, numbered, labels):
        while candidates and _distinct(cells) < len(rows):
            best = max(candidates, key=lambda column: _distinct(_codes([column], rows, cells)))
            finer = _codes([best], rows, cells)
            if _distinct(finer) == _distinct(cells):
                break
            keys, cells = [*keys, best], finer
    for key in keys[:-1]:
        others = [other for other in keys if other is not key]
        if "place" not in key.means and _distinct(_codes(others, rows, days)) == _distinct(cells):
            keys = others
    return keys


def _could_label(column: Column) -> bool:
    measured = column.means & {"count", "derived", "population", *MEASURES} or says_only(column.name, "coordinate")
    return not (measured and column.numeric)


def _values(column: Column, rows: np.ndarray) -> list[str]:
    return column.texts.take(pd.unique(column.codes[rows])).to_pylist()


def _choices(reports: Reports, keys: list[Column]) -> str:
    """The --where options that pick one group: that of a total, of cases or of empty cells if there is one."""
    rows, chosen = reports.rows, []
    for key in keys:
        values = _values(key, rows)
        value = max(values, key=lambda text: (is_total(text), says_only(text, "cases") and bool(text), not text))
        chosen += [f"{key.name}={value}"] * (len(values) > 1)
        rows = rows[key.codes[rows] == key.texts.index(value).as_py()]
    return flags("where", chosen)


def varying_keys(reports: Reports) -> list[Column]:
    """The keys that have several values among `reports`."""
    return [key for key in reports.keys if np.ptp(key.codes[reports.rows])]


def refuse_groups(layout: Layout, reports: Reports, line_list: bool) -> None:
    """Say what tells the groups apart. `line_list` is whether the rows might be single cases."""
    keys = varying_keys(reports)
    days, crowds = np.unique(reports.days, return_counts=True)
    names = " and ".join(quoted(key.name) for key in keys)
    found = (
        f"{crowds.max()} rows share the date {layout.day_text(days[crowds.argmax()])}, one for each value of {names}"
    )
    if crowds.max() == 1:
        found = f"its rows are for several values of {names}"
    rivals = any("source" in key.means for key in keys)
    remedy = "" if rivals or _why_not_to_add(layout, reports) else ", or add them up with --sum"
    raise InputError(
        f"{found} ({quoted(*_values(keys[0], reports.rows))}). Choose one with {_choices(reports, keys)}{remedy}."
        + " If each row is one case, give --kind line_list." * line_list
    )


def _is_measure(label: str) -> bool:
    return says_only(label, *MEASURES, "count", "derived")


def mixes_measures(column: Column, rows: np.ndarray) -> bool:
    """Whether a column's labels are such as "cases" and "deaths", or "new" and "cumulative"."""
    found = [meanings(value) for value in _values(column, rows)[:50] if len(value) > 2 and _is_measure(value)]
    telling = {"deaths", "other", "cumulative", "new", "prevalence", "derived"}
    sorts = {means & telling for means in found if means - {"total"}}
    return len(sorts) > 1


def _why_not_to_add(layout: Layout, reports: Reports) -> tuple[Column, str] | None:
    for column in layout.table.columns:
        if column in reports.keys and mixes_measures(column, reports.rows):
            return column, "count different things"
        if "level" in column.means and not column.numeric and np.ptp(column.codes[reports.rows]):
            values = _values(column, reports.rows)
            if sum("place" in meanings(value) for value in values) > 1:
                return column, "are parts of one another"
    return None


def parts_to_add(layout: Layout, reports: Reports, counts: np.ndarray) -> tuple[np.ndarray, list[str], list[Notice]]:
    """Which of `reports` can be added up, the totals that are left out, and warnings."""
    if reason := _why_not_to_add(layout, reports):
        column, why = reason
        raise InputError(
            f"the values of {quoted(column.name)} ({quoted(*_values(column, reports.rows))}) {why}, so they cannot "
            f"be added up. Choose one with {_choices(reports, [column])}."
        )
    kept, left_out, warnings = np.ones(len(counts), bool), [], []
    for column in layout.table.columns:
        if column not in reports.keys and column.numeric:
            continue
        codes = column.codes[reports.rows]
        present = pd.unique(codes[kept])
        totals = [
            code for code, text in zip(present, column.texts.take(present).to_pylist(), strict=True) if is_total(text)
        ]
        if (
            not totals
            and column in reports.keys
            and (code := _unnamed_total(column, reports.take(kept), counts[kept])) >= 0
        ):
            label = column.texts[code].as_py()
            certain = len(present) > 4 or label in ("", "0")
            totals = [code] * certain
            outcome = (
                "and was left out" if certain else "but was added to them. If it is their total, choose it with --where"
            )
            warnings.append(
                Notice(
                    "total_group", f"In {quoted(column.name)}, {quoted(label)} equals the sum of the others, {outcome}."
                )
            )
        whole = kept & np.isin(codes, totals)
        if whole.any() and (whole := whole & _has_parts(reports, whole, kept & ~whole)).any():
            kept &= ~whole
            left_out += _values(column, reports.rows[whole])
            warnings += _compare_with_total(column, reports, counts, whole, kept)
    return kept, left_out, warnings


def _has_parts(reports: Reports, whole: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """For each report, whether there are `parts` that agree with it in the keys that `whole` shares with them."""
    shared = [
        key for key in reports.keys if np.isin(key.codes[reports.rows[whole]], key.codes[reports.rows[parts]]).all()
    ]
    shared = shared or [
        key for key in reports.keys if np.isin(key.codes[reports.rows[whole]], key.codes[reports.rows[parts]]).any()
    ]
    families = _codes(shared, reports.rows)
    return np.isin(families, families[parts])


def _by_day(reports: Reports, counts: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    days = reports.days - reports.days.min()
    return np.bincount(days[chosen], counts[chosen], days.max() + 1)


def _unnamed_total(column: Column, reports: Reports, counts: np.ndarray) -> int:
    """The code of the value in `column` whose counts are the sum of the others', or -1."""
    codes = column.codes[reports.rows]
    sizes = np.bincount(codes, counts)
    largest = int(sizes.argmax())
    whole, rest = (_by_day(reports, counts, chosen) for chosen in (codes == largest, codes != largest))
    telling = (whole > 0) & (rest > 0)
    equal = telling.sum() >= 3 and np.isclose(rest[telling], whole[telling], rtol=0.02).mean() >= 0.8
    if equal and "source" in column.means and np.count_nonzero(sizes) == 2:
        raise InputError(
            f"the values of {quoted(column.name)} report the same cases, so they cannot be added up. "
            f"Choose one with {_choices(reports, [column])}."
        )
    return largest if equal and np.count_nonzero(sizes) > 2 else -1


def _compare_with_total(
    column: Column, reports: Reports, counts: np.ndarray, whole: np.ndarray, parts: np.ndarray
) -> list[Notice]:
    """Where one group is the total of all the others, check them against it."""
    if np.ptp(reports.groups[whole]) or any(
        key is not column and _is_subdivided(key, reports, whole, parts) for key in reports.keys
    ):
        return []
    stated, added = _by_day(reports, counts, whole), _by_day(reports, counts, parts)
    if not stated.sum() > 0:
        return []
    ratio = added[stated != 0].sum() / stated.sum()
    label = column.cell(reports.rows[whole][0])
    choose = flags("count-column", [label]) if column.name == HEADERS else flags("where", [f"{column.name}={label}"])
    if ratio > 1.25 and len(np.unique(reports.days[whole])) > 1:
        raise InputError(
            f"the groups add up to {ratio:.1f} times {quoted(label)}, so some are parts of others. Read the total with {choose}."
        )
    if abs(ratio - 1) > 0.02 and len(np.unique(reports.days[whole])) > 1:
        return [
            Notice(
                "total_differs",
                f"The groups add up to {ratio:.0%} of {quoted(label)}. To read that instead, give {choose}.",
            )
        ]
    return []


def _is_subdivided(key: Column, reports: Reports, whole: np.ndarray, parts: np.ndarray) -> bool:
    codes = key.codes[reports.rows]
    return bool(np.ptp(codes[parts])) and codes[whole][0] in codes[parts]
