"""Results with chosen numbers, so that a test of their wording needs no fit and knows the right answer."""

import dataclasses

import numpy as np
import pandas as pd
from scipy import special

import seirjax as sj

HOSTILE = "</script><b>$x_{1$ & =1+1"
COUNTS = [10, 14, 15, 22, 24, 33, 38, 50, 55, 72, 80, 95, 101, 99, 108, 103, 96, 99, 90, 84, 86, 75, 73, 66, 64]


def study(interventions=None, *, dated=True, title="Outbreak", **overrides):
    """25 daily reports, from 2 March 2020 or from day 101. `a__b` stands for the key `a.b`."""
    days = {"date": pd.date_range("2020-03-01", periods=26)} if dated else {"day": range(100, 126)}
    keys = {"model.latent_period": 4, "model.infectious_period": 1, "model.reported_fraction": 0.5}
    keys |= {key.replace("__", "."): value for key, value in overrides.items()}
    if interventions is None:
        interventions = {"lockdown": "2020-03-11" if dated else 110}
    cases = pd.DataFrame(days | {"cumulative": np.cumsum([40, *COUNTS])})
    return sj.study_from_cases(cases, population=1e6, interventions=interventions, title=title, overrides=keys)


def between(low, high, count=200, seed=0):
    """Log-normal draws whose median is √(low × high), and whose central 95% is close to this."""
    scores = np.random.default_rng(seed).permutation(special.ndtri((np.arange(count) + 0.5) / count))
    return np.sqrt(low * high) * (high / low) ** (scores / (2 * 1.96))


def fitted(study, values=None, *, doubtful=(), warnings=(), trusted=True, intervals=True):
    """A `Fit` with these draws, or these 95% intervals, of its unknowns."""
    usual = {"growth_rate": (0.18, 0.22), "initial_cases": (40, 60), "dispersion": (30, 90), "q": (2.4, 3.0)}
    given = {name: usual.get(name.split("[")[0]) for name in study.priors} | {"final_size": (5000, 8000)}
    given |= values or {}
    draws = {
        name: between(*each, seed=seed) if isinstance(each, tuple) else each
        for seed, (name, each) in enumerate(given.items())
    }
    models = study.models(draws)
    draws |= {name: np.asarray(getattr(models, name)) for name in ("R0", "growth_rate", "contact_rate")}
    draws["doubling_time"] = np.log(2) / draws["growth_rate"]
    for name in study.interventions:
        draws[f"R[{name}]"] = draws["R0"] * (1 - models.immune_fraction) / (study.fixed | draws)[f"q[{name}]"]
    intervals &= trusted
    levels = pd.DataFrame(draws).quantile([0.5, 0.025, 0.975]).T.set_axis(["estimate", "lower", "upper"], axis=1)
    table = levels.assign(identified=~levels.index.isin(doubtful), r_hat=np.nan, ess=np.nan)
    return sj.Fit(
        study=study,
        seed=0,
        parameters=table if intervals else table.assign(lower=np.nan, upper=np.nan),
        draws=draws if intervals else {},
        warnings=[sj.Notice(*each) for each in warnings],
        trusted=trusted,
        history=np.array([90.0, 20.0, 12.5, 12.0]),
        profiles={},
    )


def result(study, values=None, **options):
    return sj.Result(study, fitted(study, values, **options))


def untrusted(study):
    message = "The model does not fit the counts: they run in waves. Try one wave at a time."
    return result(study, trusted=False, warnings=[("poor_fit", message)])


def with_profiles(fit):
    """`fit` with a parabola about each estimate."""
    steps = np.linspace(-0.5, 0.5, 9)
    profiles = {
        name: pd.DataFrame({"value": fit.parameters.loc[name, "estimate"] * (1 + steps), "loss": 80 * steps**2})
        for name in fit.study.priors
    }
    return dataclasses.replace(fit, profiles=profiles)
