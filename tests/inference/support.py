"""Studies and results that several tests share, each computed once."""

import functools

import numpy as np
import pandas as pd

import seirjax as sj
from tests.dynamics.reference import solve

START = pd.Timestamp("2020-03-07")


@functools.cache
def fitted(name):
    return sj.fit(sj.load_study(name))


@functools.cache
def sampled(name):
    return sj.sample(sj.load_study(name))


def codes(result):
    return {warning.code for warning in result.warnings}


def expected_cases(days, *, N=65e6, rate=0.25, f=0.5, start=100, T=(), q=()):
    """New cases on days 1 to `days` with the paper's periods, by SciPy."""
    I = rate * start / f
    a, E = (rate + 1) * (1 + 4 * rate), 4 * (rate + 1) * I
    return f * np.diff(
        solve(np.arange(days + 1), N=N, a=a, latent=4, infectious=1, E=[E], I=[I], R=start / f, T=T, q=q)[3]
    )


def noisy(mean, dispersion=50, seed=0):
    return np.random.default_rng(seed).negative_binomial(dispersion, dispersion / (dispersion + mean))


def like_reference(folder, new, **overrides):
    """`france_reference` on other counts, which shares its compiled code. `model__population` sets model.population."""
    path = folder / f"{len(list(folder.iterdir()))}.csv"
    pd.DataFrame({"date": pd.date_range(START, periods=len(new) + 1), "new": [0, *new]}).to_csv(path, index=False)
    overrides = {key.replace("__", "."): value for key, value in overrides.items()}
    return sj.load_study("france_reference", {"data.file": path, "data.end": None} | overrides)
