import datetime
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import seirjax as sj


@pytest.fixture(scope="module")
def france():
    return sj.read_cases(Path(__file__).parents[2] / "data" / "france.csv")


def totals(values, days=None):
    return pd.DataFrame({"cumulative": values}, index=days)


@pytest.mark.parametrize(
    ("start", "end", "slope", "doubling"),
    [
        ("2020-02-25", "2020-03-15", 0.3089, 2.2),
        (datetime.date(2020, 3, 7), pd.Timestamp("2020-03-15"), 0.2252, 3.1),
        (np.datetime64("2020-03-16"), "2020-03-29", 0.1409, 4.9),
    ],
)
def test_france_has_the_slopes_of_figure_1(france, start, end, slope, doubling):
    growth = sj.log_linear_growth(france, start, end)
    assert (round(growth.growth_rate, 4), round(growth.doubling_time, 1)) == (slope, doubling)


def test_the_fitted_line_is_numpys(france):
    counts = france.loc["2020-03-07":"2020-03-15", "cumulative"]
    line = np.polyval(np.polyfit(range(9), np.log(counts), 1), range(9))
    fitted = sj.log_linear_growth(france, "2020-03-07", "2020-03-15").fitted
    assert fitted.index.equals(counts.index)
    np.testing.assert_allclose(np.log(fitted), line)


@pytest.mark.parametrize("column", ["cumulative", "new"])
def test_uneven_reports_are_placed_by_their_dates(column):
    days = np.array([0, 1, 2, 5, 6, 13, 14, 21])
    cases = totals(1000 * np.exp(0.1 * days), pd.Timestamp("2020-03-01") + pd.to_timedelta(days, "D"))
    growth = sj.log_linear_growth(cases, column=column)
    assert growth.growth_rate == pytest.approx(0.1, rel=1e-12)
    assert growth.warnings == []


def test_falling_prevalence_has_a_halving_time_and_gaps_are_skipped():
    cases = pd.DataFrame({"prevalence": [1, 80, np.nan, 20, 10]}, index=[0, 2, 4, 6, 8])
    assert sj.log_linear_growth(cases, start=2).doubling_time == pytest.approx(-2)


def test_a_flat_series_never_doubles():
    assert sj.log_linear_growth(totals([7, 7, 7])).doubling_time == math.inf


def test_a_rising_total_over_falling_new_cases_is_flagged(france):
    total = sj.log_linear_growth(france, "2020-04-01")
    assert total.growth_rate > 0 > sj.log_linear_growth(france, "2020-04-01", column="new").growth_rate
    assert [warning.code for warning in total.warnings] == ["not_exponential"]
    assert sj.log_linear_growth(france, "2020-03-07", "2020-03-15").warnings == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "2020-04-15"}, "holds 1.*between 2020-02-25 and 2020-04-15"),
        ({"start": "2020-03-15", "end": "2020-03-07"}, "holds 0"),
        ({"start": "07/03/2020"}, "start must be a date such as 2020-02-25"),
        ({"end": 20}, "end must be a date"),
        ({"column": "cumulativ"}, 'Did you mean "cumulative"'),
    ],
)
def test_a_bad_window_is_refused(france, options, message):
    with pytest.raises(sj.InputError, match=message):
        sj.log_linear_growth(france, **options)


@pytest.mark.parametrize(
    ("cases", "options", "message"),
    [
        (totals([0, 0, 3, 9]), {}, '"cumulative" is 0 on 1'),
        (totals([1, 3, 3, 9]), {"column": "new"}, '"new" is 0 on 2'),
        (totals([1, 3, 9]), {"start": "2020-03-01"}, "must be a day number"),
        (totals([1, 3, 9], [0, 0, 1]), {}, "one row a date"),
        (totals([]), {}, "read_cases"),
        ([1, 3, 9], {}, "read_cases"),
    ],
)
def test_counts_that_make_no_line_are_refused(cases, options, message):
    with pytest.raises(sj.InputError, match=message):
        sj.log_linear_growth(cases, **options)
