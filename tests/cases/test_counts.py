"""Choosing the column, and telling its kind."""

import datetime

import numpy as np
import pytest

from seirjax.errors import InputError

NEW = np.array([4, 9, 2, 14, 11, 30, 21, 55])
TOTAL = NEW.cumsum()


def table(columns):
    days = (datetime.date(2020, 3, 1) + datetime.timedelta(k) for k in range(1000))
    rows = zip(days, *columns.values(), strict=False)
    return "\n".join(",".join(map(str, row)) for row in [["date", *columns], *rows])


def codes(cases):
    return [notice.code for notice in cases.attrs["warnings"]]


@pytest.mark.parametrize(
    "columns",
    [
        {"deaths": NEW // 3, "tests": 9 * NEW, "cases": NEW, "cases per 100k": NEW / 8, "population": NEW * 0 + 99},
        {"Todesfälle": NEW // 3, "Fälle": NEW},
        {"new_cases": NEW, "total_cases": TOTAL, "new_cases_smoothed": NEW + 1},
        {"cases": NEW, "total": TOTAL},
        {"confirmed": TOTAL, "cases": NEW},
        {"a": TOTAL, "b": NEW},
        {"Ebola": NEW, "total": TOTAL},
        {"total_cases": TOTAL, "total_cases_in_care_homes": TOTAL // 2, "active cases": NEW},
        {"totale_positivi": [9, 20, 31, 30, 28, 25, 21, 18], "nuovi_positivi": NEW, "totale_casi": TOTAL},
        {"": range(8), "x": NEW},
        {"No. of cases": NEW, "No.": range(1, 9)},
        {"Cases per day": NEW, "7-day average of cases": NEW + 1},
        {"deaths": NEW},
        {"total cases": NEW},
        {"ncumul_tested": 9 * TOTAL, "ncumul_conf": TOTAL, "new_hosp": NEW // 2},
    ],
    ids=" ".join,
)
def test_the_cases_are_found_among_other_columns(read, columns):
    assert read(table(columns))["cumulative"].tolist() == TOTAL.tolist()


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"cases north": NEW, "cases south": NEW + 1}, '"cases north", "cases south".*--count-column'),
        ({"tests": NEW, "recovered": NEW + 1}, '"tests", "recovered" with --count-column'),
        ({"cases": [""] * 8, "deaths": NEW}, "--count-column"),
        ({"cases": [""] * 8}, "no column holds counts"),
        ({}, "no column holds counts"),
        ({"cases": TOTAL}, "--kind cumulative.*--kind new"),
        ({"Cases New York": TOTAL}, "--kind"),
        ({"cumulative": NEW}, "--kind"),
        ({"total positive": [*range(100, 900, 100), 790, 770, 760, 700]}, "--kind prevalence"),
        ({"cases": [0 if day % 7 > 4 else 50 * day for day in range(1, 40)]}, "drops to 0"),
    ],
)
def test_doubt_about_the_counts_is_put_to_the_user(read, columns, message):
    with pytest.raises(InputError, match=message):
        read(table(columns))


def test_daily_counts_that_only_rise_follow_their_header_or_the_option(read):
    assert read(table({"new cases": TOTAL}))["new"].tolist() == TOTAL.tolist()
    assert read(table({"cases": TOTAL}), kind="new")["new"].tolist() == TOTAL.tolist()


def test_a_kind_taken_from_a_short_rise_comes_with_a_warning(read):
    cases = read(table({"cases": np.arange(1, 21) ** 2}))
    assert (cases["cumulative"].iloc[-1], codes(cases)) == (400, ["assumed_kind"])


def test_simulated_outbreaks_are_never_silently_taken_for_the_other_kind(read):
    rng = np.random.default_rng(0)
    outcomes = []
    for _ in range(100):
        mean = rng.uniform(1, 30) * np.exp(rng.uniform(-0.05, 0.3) * np.arange(rng.integers(5, 40)))
        dispersion = rng.uniform(3, 100)
        new = rng.negative_binomial(dispersion, dispersion / (dispersion + mean))
        for counts in (new, new.cumsum()):
            try:
                cases = read(table({"cases": counts}))
            except InputError:
                outcomes.append("asked")
            else:
                outcomes.append(
                    "right" if cases["new"].tolist() == new.tolist() else "warned" if codes(cases) else "wrong"
                )
    assert "wrong" not in outcomes
    assert outcomes.count("right") > len(outcomes) / 2


def test_a_label_on_the_rows_can_give_the_kind(read):
    text = "date,measure,value\n" + "".join(
        f"2020-03-0{k},new_cases,{k}\n2020-03-0{k},total_cases,{k}\n" for k in (1, 3)
    )
    assert read(text, where={"measure": "new_cases"})["cumulative"].tolist() == [1, 4]
    assert read(text, where={"measure": "total_cases"})["cumulative"].tolist() == [1, 3]


def test_prevalence_is_kept_as_it_is(read):
    assert read(table({"active cases": NEW})).to_dict("list") == {"prevalence": NEW.tolist()}


def test_an_empty_cell_is_a_gap_that_the_next_report_covers(read):
    cases = read(table({"cumulative": [3, "", "NaN", 10, "."]}))
    assert (cases.index.day.tolist(), cases["new"].tolist()) == ([1, 4], [3, 7])


def test_a_gap_in_new_cases_is_warned_of_since_nothing_makes_up_for_it(read):
    assert codes(read(table({"new": [3, "", 5, 4, 6]}))) == ["missing_counts"]
    assert not codes(read(table({"new": ["", 3, 5, 4, ""]})))
    assert not codes(read(table({"cumulative": [3, "", 5, 8, 9]})))


def test_a_fall_is_shown_as_it_is(read):
    assert read(table({"cumulative": [3, 10, 8, 12]}))["new"].tolist() == [3, 7, -2, 4]


def test_all_zeros_are_read_with_a_warning(read):
    assert codes(read(table({"cases": [0, 0, 0]}))) == ["no_cases"]


@pytest.mark.parametrize("header", ["id,onset,age,sex", "Case No,date,Alter,Geschlecht"])
def test_a_line_list_counts_its_rows_and_fills_quiet_days(read, header):
    cases = read(f"{header}\n1,2020-03-04,30,F\n2,2020-03-01,41,M\n3,2020-03-04,7,M\n4,,50,F\n")
    assert (cases["new"].tolist(), codes(cases)) == ([1, 0, 0, 2], ["undated_rows"])


def test_a_bare_list_of_dates_is_a_line_list(read):
    assert read("March 1, 2020\nMarch 1, 2020\nMarch 3, 2020\n")["new"].tolist() == [2, 0, 1]


def test_a_weekly_line_list_stays_weekly(read):
    assert read("week,sex\n2020-W10,F\n2020-W12,M\n2020-W12,M\n")["new"].tolist() == [1, 0, 2]
