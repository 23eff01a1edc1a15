"""The table of a result, and the test of whether the data said anything about each of its rows."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

COLUMNS = ("estimate", "mean", "sd", "lower", "upper", "identified", "r_hat", "ess")
INTERVAL = ["mean", "sd", "lower", "upper"]

Draws = Mapping[str, np.ndarray]


def tabulate(estimates: Mapping[str, float], draws: Draws, identified: Mapping[str, bool]) -> pd.DataFrame:
    """A row for each name, with NaN for what is not known."""
    table = pd.DataFrame(np.nan, index=pd.Index(list(estimates), name="parameter"), columns=list(COLUMNS))
    table["estimate"] = list(estimates.values())
    table["identified"] = [identified[name] for name in estimates]
    for name, values in draws.items():
        if np.isfinite(values).all():
            table.loc[name, INTERVAL] = values.mean(), values.std(ddof=1), *np.quantile(values, [0.025, 0.975])
    # Cases that may be falling have no doubling time, or none with an upper bound.
    if not table.loc["growth_rate", "estimate"] > 0:
        table.loc["doubling_time", ["estimate", *INTERVAL]] = np.nan
    elif "growth_rate" in draws and draws["growth_rate"].min() <= 0:
        slow, fast = np.quantile(draws["growth_rate"], [0.025, 0.975])
        table.loc["doubling_time", "estimate"] = np.log(2) / table.loc["growth_rate", "estimate"]
        table.loc["doubling_time", INTERVAL] = (
            np.nan,
            np.nan,
            *np.log(2) / np.where([fast > 0, slow > 0], [fast, slow], np.nan),
        )
    return table


def is_narrowed(prior: np.ndarray, posterior: np.ndarray) -> bool:
    """Whether the data have pinned a quantity down, judged from draws before and after them.

    The posterior is read on the scale of the prior's quantiles, so no change of units alters the verdict. It fails if
    its central 90% still covers three quarters of the prior, or covers nearly half and runs on into one of the prior's
    tails, which is what a bound from one side only looks like.

    >>> prior = np.random.default_rng(0).normal(size=2000)
    >>> is_narrowed(prior, prior), is_narrowed(prior, prior / 3), is_narrowed(prior, prior[prior > -0.5])
    (False, True, False)
    """
    prior = np.sort(prior[np.isfinite(prior)])
    if not prior.size:
        return True
    levels = np.searchsorted(prior, posterior) / len(prior)
    low, high = np.quantile(levels, [0.05, 0.95])
    open_ended = max((levels < 0.05).mean(), (levels > 0.95).mean()) > 0.05
    return bool(high - low < (0.45 if open_ended else 0.75))


def narrowed(prior: Draws, posterior: Draws) -> dict[str, bool]:
    """`is_narrowed` for each name. A quantity that the study fixes counts as known."""
    verdicts = {name: _is_fixed(prior[name]) or is_narrowed(prior[name], values) for name, values in posterior.items()}
    return verdicts | {"doubling_time": verdicts["growth_rate"]}


def _is_fixed(values: np.ndarray) -> bool:
    return bool(np.allclose(values, values[0], rtol=1e-12, atol=0))
