import numpy as np
import pandas as pd
import pytest

import seirjax as sj
from seirjax.forecasting.scores import baseline, weighted_interval_score
from tests.forecasting.outbreaks import START, expected_cases, regions, reported, table

WAVE = reported(expected_cases([1.3] * 5 + [1.1, 1.0, 0.9] + [0.8] * 4, 84, first=100))
ORIGINS = "2021-02-27:2021-03-13"  # days 56, 63 and 70
DATA = regions(north=WAVE, south=WAVE[::-1], late=WAVE[:64])


@pytest.fixture(scope="module")
def tested():
    return sj.backtest(DATA, by="location", origins=ORIGINS)


@pytest.mark.parametrize("later", [[0] * 28, [10**5] * 28, [-300, *[1] * 27]], ids=["silence", "surge", "revision"])
def test_changing_the_data_after_an_origin_changes_nothing_in_its_forecast(later):
    # The zeros before the origin are what a look ahead would most readily explain.
    known, origin = np.append(WAVE[:54], [0, 0]), START + pd.Timedelta(days=56)
    made = sj.backtest(table(np.append(known, later)), origins=[origin], population=1e7).forecasts["cases", origin]
    blind = sj.forecast(table(known), population=1e7)
    pd.testing.assert_frame_equal(made.quantiles, blind.quantiles, check_exact=True)
    pd.testing.assert_frame_equal(made.R, blind.R, check_exact=True)
    pd.testing.assert_series_equal(made.history, blind.history)  # all that the baseline sees


def test_a_score_compares_a_weeks_quantiles_with_that_weeks_cases(tested):
    origin, weekly = pd.Timestamp("2021-03-06"), WAVE.reshape(-1, 7).sum(1)
    rows = tested.scores.query("location == 'north' and reference_date == @origin")
    quantiles = tested.forecasts["north", origin].quantiles[:3]
    assert rows["observed"].tolist() == weekly[9:].tolist()  # the fourth week is past the data
    np.testing.assert_allclose(rows["wis"], weighted_interval_score(weekly[9:], quantiles))
    np.testing.assert_allclose(rows["baseline_wis"], weighted_interval_score(weekly[9:], baseline(weekly[:9], 3)), 0.02)
    assert rows["coverage_50"].tolist() == ((quantiles[0.25] <= weekly[9:]) & (weekly[9:] <= quantiles[0.75])).tolist()


def test_a_smooth_wave_is_forecast_better_than_by_the_baseline(tested):
    assert tested.by_horizon.loc[1, "relative_wis"] < 0.8


def test_an_origin_past_a_regions_data_is_reported_and_not_scored(tested):
    assert len(tested.forecasts) == 8
    assert tested.failures.to_numpy().tolist() == [
        ["late", pd.Timestamp("2021-03-13"), "The data end earlier, on 2021-03-07."]
    ]
    assert "failed_forecasts" in dict(tested.warnings)


def test_a_cluster_gives_the_same_forecasts(tested):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, processes=False, **options) as cluster:
        shared = sj.backtest(DATA, by="location", origins=ORIGINS, scheduler=cluster.scheduler_address)
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) == 3
    pd.testing.assert_frame_equal(shared.hubverse(), tested.hubverse(), check_exact=True)


@pytest.mark.parametrize(
    ("origins", "message"),
    [
        ("2021-03-13:2021-02-27", "before the first"),
        ("2021-02-27:60", "FIRST:LAST"),
        ("soon", "must be a date"),
        ("30:60", "written like the data's days"),
        ("2030-01-01", "The data end earlier"),
        ("2021-02-27:2121-02-27", "days of origins is past the limit"),
        ("2021-03-27", "Choose earlier origins"),
    ],
)
def test_unusable_origins_are_refused(origins, message):
    with pytest.raises(sj.InputError, match=message):
        sj.backtest(table(WAVE), origins=origins)


def test_too_many_forecasts_are_refused_before_any_region_is_read():
    unreadable = {f"region {k}": None for k in range(1001)}
    with pytest.raises(sj.InputError, match="100,100 forecasts is past the limit"):
        sj.backtest(unreadable, origins=(0, 7 * 99))
