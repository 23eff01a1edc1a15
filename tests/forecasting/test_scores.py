import itertools

import numpy as np
import pandas as pd
import pytest
import scoringrules

from seirjax.forecasting.scores import LEVELS, baseline, interval, summarise, weighted_interval_score


def test_wis_of_the_worked_example_is_0_36():
    assert weighted_interval_score(1, [-1, 0, 1, 2, 3], [0.1, 0.25, 0.5, 0.75, 0.9]) == pytest.approx(0.36)


def test_wis_is_the_weighted_sum_of_the_interval_scores_of_scoringrules():
    rng = np.random.default_rng(0)
    quantiles, observed, alphas = np.sort(rng.gamma(2, 50, (40, 23))), rng.gamma(1, 150, 40), 2 * LEVELS[:11]
    intervals = [
        alpha / 2 * scoringrules.interval_score(observed, quantiles[:, k], quantiles[:, -1 - k], alpha, backend="numpy")
        for k, alpha in enumerate(alphas)
    ]
    expected = (np.abs(observed - quantiles[:, 11]) / 2 + sum(intervals)) / 11.5
    np.testing.assert_allclose(weighted_interval_score(observed, quantiles), expected)
    by_quantile = scoringrules.crps_quantile(observed, quantiles, LEVELS, backend="numpy")
    np.testing.assert_allclose(weighted_interval_score(observed, quantiles), by_quantile)


def test_intervals_are_central():
    assert interval(LEVELS, 0.95) == (0.025, 0.975)
    assert interval(LEVELS, 0.5) == (0.25, 0.75)


def test_baseline_has_the_quantiles_of_every_sum_of_past_changes():
    weekly = 5000 + np.random.default_rng(1).normal(0, 100, 21).cumsum()
    changes, found = np.concatenate([np.diff(weekly), -np.diff(weekly)]), baseline(weekly, 3)
    np.testing.assert_allclose(found[:, 11], weekly[-1])
    for weeks in (2, 3):
        sums = [sum(draws) for draws in itertools.product(changes, repeat=weeks)]
        np.testing.assert_allclose(found[weeks - 1], weekly[-1] + np.quantile(sums, LEVELS), atol=0.06 * np.std(sums))


def test_baseline_is_cut_at_zero_and_has_no_spread_after_one_week():
    assert baseline([100, 2], 1)[0, [0, 11, -1]].tolist() == [0, 2, 100]
    assert (baseline([7], 2) == 7).all()


def test_relative_wis_is_the_geometric_mean_over_locations_of_the_ratio_of_means():
    rows = [("a", 1, 2), ("a", 3, 14), ("b", 100, 100), ("never a case", 0, 0)]
    scores = pd.DataFrame(rows, columns=["location", "wis", "baseline_wis"]).assign(horizon=1)
    assert summarise(scores, ["horizon"]).loc[1, ["forecasts", "relative_wis"]].tolist() == pytest.approx([4, 0.5])
