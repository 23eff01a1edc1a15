"""A known series comes back from random mixes of containers, dates, shapes and groups."""

import datetime
import io
import json
import random
import zipfile
from itertools import accumulate

import pandas as pd
import pytest

from seirjax.cases import read_cases

MONTHS = ["janv.", "févr.", "mars", "avril", "mai", "juin", "juil.", "août", "sept.", "oct.", "nov.", "déc."]
DATES = [
    lambda day: day,
    lambda day: f"{day:%G-W%V}",
    lambda day: f"{day.day} {MONTHS[day.month - 1]} {day.year}",
    lambda day: f"{day.month}/{day.day}/{day:%y}",
    lambda day: f"{day:%d.%m.%Y} 17:00",
]


def saved(save, **options):
    save(file := io.BytesIO(), **options)
    return file.getvalue()


def zipped(frame):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("export/table.txt", frame.to_csv(index=False, sep=";", decimal=","))
    return file.getvalue()


CONTAINERS = [
    lambda frame: frame,
    lambda frame: frame.to_csv(sep="\t", na_rep="NA"),
    lambda frame: saved(frame.to_excel, index=False, startrow=2, startcol=1),
    lambda frame: saved(frame.to_excel, index=False, engine="odf"),
    lambda frame: saved(frame.rename(columns=str).to_parquet),
    lambda frame: json.dumps(frame.rename(columns=str).to_dict("records"), default=str),
    zipped,
]


def outbreak(pick):
    """New cases by region on eight Sundays. The first is past the 12th, which settles day against month."""
    first = datetime.date(pick.randint(2001, 2024), pick.randint(1, 12), pick.randint(13, 21))
    sundays = [first + datetime.timedelta(6 - first.weekday() + 7 * week) for week in range(8)]
    return pd.DataFrame({region: pick.choices(range(1, 9), k=8) for region in ("Nord", "Île", "Süd")}, sundays)


@pytest.mark.parametrize("seed", range(120))
def test_a_known_series_is_read_back_from_any_container_and_shape(write, seed):
    pick = random.Random(seed)
    new, shape = outbreak(pick), pick.choice(["long", "by date", "by region", "line list"])
    kind = "line_list" if shape == "line list" else pick.choice(["new", "cumulative", "prevalence"])
    region = pick.choice([None, "Île"])
    known = new[region] if region else new.sum(axis=1)
    counts = new.cumsum() if kind == "cumulative" else new.copy()
    if kind != "line_list" and pick.random() < 0.5:
        counts["Total"] = counts.sum(axis=1)
    counts = counts.rename(index=pick.choice(DATES)).rename_axis(index="date", columns="region")

    options = {"where": {"region": region}} if region else {"sum": True}
    if shape == "by date":
        frame, options["kind"] = counts.T.reset_index(), kind
    elif shape == "by region":
        frame, options = counts.reset_index(), {"kind": kind} | ({"count_column": region} if region else options)
    else:
        frame = counts.stack().rename(f"{kind} cases".replace("prevalence", "active")).reset_index()
    if shape == "line list":
        frame = frame.loc[frame.index.repeat(frame.iloc[:, -1]), ["date", "region"]].assign(sex="F")
    content = pick.choice(CONTAINERS)(frame.sample(frac=1, random_state=seed).reset_index(drop=True))

    cases = read_cases(content if isinstance(content, pd.DataFrame) else write(content), **options)
    found = {day.date(): value for day, value in cases.iloc[:, -1].items()}
    totals = dict(zip(known.index, known if kind == "prevalence" else accumulate(known), strict=True))
    if kind == "line_list":  # it has a row for each quiet day too
        found = {day: value for day, value in found.items() if day.weekday() == 6}
    assert found == totals
