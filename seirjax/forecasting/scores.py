"""The forecast hubs' scores, and the baseline that they are relative to."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

LEVELS = np.round([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99], 3)
"""The hubs' 23 quantile levels."""

_BASELINE_DRAWS = 20_000


def weighted_interval_score(observed: ArrayLike, quantiles: ArrayLike, levels: ArrayLike = LEVELS) -> np.ndarray:
    """Twice the mean pinball loss over the last axis of `quantiles`, in cases. Lower is better.

    >>> round(float(weighted_interval_score(1, [-1, 0, 1, 2, 3], [0.1, 0.25, 0.5, 0.75, 0.9])), 2)
    0.36
    """
    excess = np.asarray(observed, float)[..., None] - np.asarray(quantiles, float)
    return 2 * np.mean(excess * (np.asarray(levels) - (excess < 0)), axis=-1)


def interval(quantiles: np.ndarray, share: float) -> tuple[np.ndarray, np.ndarray]:
    """The ends of the central interval that holds `share`, from quantiles at `LEVELS` on the last axis."""
    lower, upper = (LEVELS.tolist().index(round(0.5 + side * share / 2, 3)) for side in (-1, 1))
    return quantiles[..., lower], quantiles[..., upper]


def baseline(weekly: ArrayLike, weeks: int, seed: int = 0) -> np.ndarray:
    """Quantiles, a row for each week ahead, of the last weekly count plus past weekly changes of either sign.

    >>> baseline([10, 30, 50], weeks=2)[:, [0, 11, -1]].tolist()
    [[30.0, 50.0, 70.0], [10.0, 50.0, 90.0]]
    """
    weekly = np.asarray(weekly, float)
    changes = np.diff(weekly) if weekly.size > 1 else np.zeros(1)
    changes = np.concatenate([changes, -changes])
    # Every change is drawn equally often and every sum is mirrored, which leaves little Monte Carlo error.
    draws = np.tile(changes, (weeks, -(-_BASELINE_DRAWS // (2 * changes.size))))
    sums = np.random.default_rng(seed).permuted(draws, axis=1).cumsum(axis=0)
    spread = np.quantile(np.sort(np.concatenate([sums, -sums], axis=1)), LEVELS, axis=1).T
    return np.maximum(weekly[-1] + spread, 0.0)


def summarise(scores: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Mean scores for each value of the columns `by`, from a table with a row a forecast.

    Relative WIS is a location's mean WIS over the baseline's, then the geometric mean over locations. A location at
    which either is zero, as when it never has a case, has no such ratio and is left out of that mean.
    """
    means = [name for name in scores if name.endswith(("wis", "coverage_50", "coverage_95"))]
    table = scores.groupby(by)[means].mean()
    local = scores.groupby(list(dict.fromkeys([*by, "location"])))[["wis", "baseline_wis"]].mean()
    logs = local.where(local > 0).apply(np.log)
    table.insert(0, "relative_wis", np.exp((logs["wis"] - logs["baseline_wis"]).groupby(by).mean()))
    table.insert(0, "forecasts", scores.groupby(by).size())
    return table
