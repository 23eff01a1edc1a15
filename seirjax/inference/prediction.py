"""The counts that draws of the unknowns predict."""

import numpy as np
import xarray as xr

from seirjax import limits
from seirjax.errors import InputError
from seirjax.inference.anneal import from_prior
from seirjax.inference.engine import Description, Engine, prepare
from seirjax.inference.observation import GREATEST_DISPERSION, dispersion_name
from seirjax.inference.problem import Grid
from seirjax.inference.summary import Draws
from seirjax.runtime.precision import in_float64
from seirjax.runtime.seeds import generator
from seirjax.study.study import Study


def with_noise(
    study: Study, kind: str, draws: Draws, expected: np.ndarray, rng: np.random.Generator, parts: float = 1
) -> np.ndarray:
    """Counts drawn about `expected` (draw × report). `parts` of them, added up, are as noisy as one report."""
    if study.least_squares:
        return expected
    name = dispersion_name(kind)
    dispersion = np.minimum(draws.get(name, study.fixed.get(name, GREATEST_DISPERSION)), GREATEST_DISPERSION)
    shape = np.reshape(dispersion, (-1, 1)) / parts
    return rng.poisson(np.minimum(rng.gamma(shape, expected / shape), 1e18)).astype(float)


def _describe(engine: Engine, draws: Draws) -> Description:
    z = engine.problem.unconstrain(draws)
    return engine.audited(lambda engine: (engine.describe(z),) * 2)[1]


@in_float64
def by_day(study: Study, draws: Draws, days: int | None, seed: int) -> xr.Dataset:
    """Counts for each day from 0 to `days`."""
    last = study.days if days is None else int(days)
    if last < 0:
        raise InputError(f"days must be 0 or more, not {days}.")
    limits.require_within(last, limits.DAYS, "days", "Predict less far.")
    engine = prepare(study, Grid(days=-(-last // 8) * 8, lead=0, steps=1, daily=True))
    expected = _describe(engine, draws).daily[:, : last + 1]
    kind, series = next(iter(study.series.items()))
    observed = with_noise(study, kind, draws, expected, generator(seed), np.median(series.until - series.since))
    return _dataset(study, np.arange(last + 1), expected, observed)


@in_float64
def by_report(study: Study, draws: Draws, seed: int) -> xr.Dataset:
    """Counts for the span of each report, beside the data."""
    return _reports(study, draws, _describe(prepare(study), draws), generator(seed))


@in_float64
def prior_predictive(study: Study, *, draws: int = 512, seed: int = 0) -> xr.Dataset:
    """The reports that the priors alone expect, beside the data as `count`. The data should lie among them."""
    limits.require_within(draws, limits.DRAWS, "draws", "Ask for fewer.")
    engine, rng = prepare(study), generator(seed)
    described = engine.describe(from_prior(engine, rng, draws).z)
    return _reports(study, described.values, described, rng)


def _reports(study: Study, draws: Draws, described: Description, rng: np.random.Generator) -> xr.Dataset:
    kind, (since, until, count) = next(iter(study.series.items()))
    expected = described.expected[kind][:, until]
    if study.least_squares:  # which expects running totals
        expected = expected - described.expected[kind][:, since]
    reports = _dataset(study, until, expected, with_noise(study, kind, draws, expected, rng))
    return reports.assign(count=("date", count)).assign_coords(since=("date", study.date(since)))


def _dataset(study: Study, days: np.ndarray, expected: np.ndarray, observed: np.ndarray) -> xr.Dataset:
    counts = {"expected": (("draw", "date"), expected), "observed": (("draw", "date"), observed)}
    return xr.Dataset(counts, coords={"date": study.date(days), "draw": np.arange(len(expected))})
