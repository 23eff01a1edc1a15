"""Synthetic case series, solved with SciPy so that they owe nothing to the code under test."""

import numpy as np
import pandas as pd
from scipy.integrate import odeint

START = pd.Timestamp("2021-01-02")  # a Saturday
WEEKDAYS = np.array([0.6, 0.7, 1.2, 1.3, 1.2, 1.1, 0.9])


def expected_cases(R, days=70, first=1000.0):
    """The cases on each day of an SEIR epidemic (4 and 1 days) in a vast population. `R` may have a value a week."""
    R = np.broadcast_to(R, -(-days // 7))
    rate = np.roots([4, 5, 1 - R[0]]).max()
    state, cases = [4 * (1 + rate) * first, first], []
    for now in R:
        path = odeint(lambda y, t, a: [a * y[1] - y[0] / 4, y[0] / 4 - y[1], y[1]], [*state, 0], range(8), (now,))
        state = path[-1, :2]
        cases.extend(np.diff(path[:, 2]))
    return np.array(cases[:days])


def reported(expected, seed=0, dispersion=100):
    """Negative binomial counts about `expected`, with a weekday pattern."""
    mean = expected * np.resize(WEEKDAYS, len(expected))
    return np.random.default_rng(seed).negative_binomial(dispersion, dispersion / (dispersion + mean))


def table(new, step=1):
    """A running total from `START`, as a user's table, with a row every `step` days."""
    total = np.concatenate([[0], np.cumsum(new)])
    return pd.DataFrame({"date": pd.date_range(START, periods=len(total)), "cumulative": total})[::step]


def regions(**series):
    """One table of several places, each of ten million people."""
    parts = [table(new).assign(location=name, population=10_000_000) for name, new in series.items()]
    return pd.concat(parts, ignore_index=True)
