"""The forecaster's model: the SEIR equations with a q that changes every week, seen through unreliable reports.

Each week ln q takes a random step, and is pulled towards the level at which R = 1. The code carries ln R, from
which q follows: R = (R0/q)(S/N). Every unknown but the dispersion is standard normal before the data are seen.
People are counted as they would be confirmed, so the model's population is fN and its reported fraction is 1.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln, logsumexp

from seirjax.dynamics.equations import State
from seirjax.dynamics.fixed import advance
from seirjax.dynamics.march import as_floats
from seirjax.dynamics.model import Model
from seirjax.forecasting.window import DAYS, WEEKS, Window


class Settings(NamedTuple):
    """The constants of the fit. They are round values, which `tuning.trials` puts to the test."""

    # ln R within the window
    first_sd: float = 0.5
    step_sd: float = 0.1
    memory: float = 0.8
    # ln of the share of a day's cases that is reported, about its mean
    weekday_sd: float = 0.4
    weekday_memory: float = 0.98  # from one week to the next
    drift_sd: float = 0.1
    drift_memory: float = 0.8  # from one day to the next
    # one report
    dispersion: float = 50.0  # the prior's median
    dispersion_sd: float = 1.5  # of its logarithm
    rough_share: float = 0.1
    wild_share: float = 0.02


SETTINGS = Settings()
ROUGHNESS = 8.0
"""A rough report has the dispersion of an ordinary one divided by this."""

WILD_DISPERSION = 0.5
LARGEST_R0 = 20.0
UNKNOWNS = 1 + WEEKS
"""Of the epidemic: its size at the start, and a step a week. One for each day's reporting follows them."""


class Problem(NamedTuple):
    """All that one forecast is computed from."""

    window: Window
    model: Model  # the population and the periods
    has_population: Any  # if not, the model's is too large to matter
    first_rate: Any  # the prior's median for the cases a day at the start
    settings: Settings
    reporting: Any  # `reporting_factor` over the window and the weeks ahead
    abruptness: Any = 1.0  # how many times longer than usual the steps of ln R are within the window


class Course(NamedTuple):
    """The epidemic over some weeks."""

    cases: Any  # (day,) before the effects of reporting
    R: Any  # (day,) at the end of each
    R0: Any  # (week,) what R would be with everyone susceptible: the model's R0 over that week's q


class Week(NamedTuple):
    """Where the epidemic stands at the end of a week."""

    state: State
    log_R: Array
    rise: Array  # of ln R since the end of the week before


def start(problem: Problem, unknowns: Array) -> Model:
    """The model of the window's first week: on its eigenvector, with everyone else susceptible."""
    model = problem.model
    most = model.population / (4 * (model.latent_period + model.infectious_period))
    rate = jnp.minimum(problem.first_rate * jnp.exp(2 * unknowns[0]), most)
    first_sd = problem.settings.first_sd * jnp.minimum(problem.abruptness, 2)  # enough for any R up to the largest
    R0 = jnp.minimum(jnp.exp(first_sd * unknowns[1]), LARGEST_R0)
    return model.replace(R0=R0, initial_infectious=rate * model.infectious_period)


def run(
    model: Model, week: Week, rule: Callable[[Week, Any], Array], inputs: Any, running: Array, steps: Any
) -> tuple[Week, Course]:
    """Go on from `week`, with `steps` steps a day. `rule` gives each week's ln R from the last, and its `inputs`."""

    def one_week(week: Week, inputs: tuple[Any, Array]) -> tuple[Week, Course]:
        susceptible = jnp.maximum(week.state.S / model.population, 1e-100)
        R0 = jnp.minimum(jnp.exp(rule(week, inputs[0])) / susceptible, LARGEST_R0)

        def one_day(state: State, length: Array) -> tuple[State, Any]:
            rates = model.rates(R0 / model.R0).scaled(length / steps)
            state = state._replace(R=jnp.zeros_like(state.R))
            state = jax.lax.fori_loop(0, steps, lambda _, state: advance(state, rates), state)
            return state, (state.R, R0 * state.S / model.population)

        state, (cases, R) = jax.lax.scan(one_day, week.state, inputs[1])
        log_R = jnp.log(jnp.maximum(R[-1], 1e-100))
        return Week(state, log_R, log_R - week.log_R), Course(cases, R, R0)

    week, course = jax.lax.scan(one_week, week, (inputs, running.reshape(-1, 7)))
    return week, jax.tree.map(jnp.ravel, course)


def past(problem: Problem, unknowns: Array, steps: Any) -> tuple[Week, Course]:
    """The epidemic over the window. Time stands still until a short series begins."""
    model, settings, running = start(problem, unknowns), problem.settings, problem.window.running
    begun = jnp.concatenate([jnp.zeros(1), running[6:-1:7]])
    shocks = jnp.concatenate([jnp.zeros(1), problem.abruptness * unknowns[2:UNKNOWNS]])

    def rule(week: Week, inputs: tuple[Array, Array]) -> Array:
        begun, shock = inputs
        return jnp.where(begun, settings.memory * week.log_R + settings.step_sd * shock, jnp.log(model.R0))

    return run(
        model,
        as_floats(Week(model.initial_state(), jnp.log(model.R0), jnp.zeros(()))),
        rule,
        (begun, shocks),
        running,
        steps,
    )


@functools.lru_cache(maxsize=4)
def reporting_factor(settings: Settings, days: int) -> np.ndarray:
    """The Cholesky factor of the covariance of ln reporting: a weekday pattern that slowly changes, and a drift."""
    apart = np.abs(np.subtract.outer(np.arange(days), np.arange(days)))
    weekdays = ((apart % 7 == 0) - 1 / 7) * settings.weekday_memory ** (apart / 7)
    return np.linalg.cholesky(settings.weekday_sd**2 * weekdays + settings.drift_sd**2 * settings.drift_memory**apart)


def expected_reports(window: Window, daily: Array) -> Array:
    """Each report's mean from the days' means; 1 where there is no report, to keep logarithms finite."""
    return jnp.where(window.reported, jnp.maximum(window.covers @ daily, 1e-12), 1.0)


def kinds_of_report(settings: Settings, log_dispersion: Any, xp: Any = jnp) -> tuple[Any, Any]:
    """The shares and the dispersions of ordinary, rough and wild reports, on a new last axis."""
    shares = xp.array([1 - settings.rough_share - settings.wild_share, settings.rough_share, settings.wild_share])
    ordinary = xp.exp(log_dispersion)
    dispersions = [ordinary, ordinary / ROUGHNESS, 0 * ordinary]
    return shares, WILD_DISPERSION + xp.stack(dispersions, axis=-1)


def log_likelihoods(problem: Problem, mean: Array, log_dispersion: Array) -> Array:
    """(day, kind): ln of the chance that each report is of each kind and has its count, a negative binomial."""
    shares, k = kinds_of_report(problem.settings, log_dispersion)
    count, mean = problem.window.count[:, None], mean[:, None]
    ways = gammaln(count + k) - gammaln(k) - gammaln(count + 1)
    return jnp.log(shares) + ways - k * jnp.log1p(mean / k) - count * jnp.log1p(k / mean)


def log_likelihood(problem: Problem, mean: Array, log_dispersion: Array) -> Array:
    """Of all the reports, with the dispersion's prior."""
    each = logsumexp(log_likelihoods(problem, mean, log_dispersion), axis=1)
    prior = (log_dispersion - jnp.log(problem.settings.dispersion)) / problem.settings.dispersion_sd
    return jnp.where(problem.window.reported, each, 0.0).sum() - prior**2 / 2


def log_density(problem: Problem, mean: Array, unknowns: Array, log_dispersion: Array) -> Array:
    """`log_posterior`, where the reports' `mean` at `unknowns` is already known."""
    return log_likelihood(problem, mean, log_dispersion) - unknowns @ unknowns / 2


def log_posterior(problem: Problem, unknowns: Array, log_dispersion: Array, steps: Any) -> Array:
    """Up to a constant."""
    reporting = problem.reporting[:DAYS, :DAYS] @ unknowns[UNKNOWNS:]
    daily = past(problem, unknowns, steps)[1].cases * jnp.exp(reporting)
    return log_density(problem, expected_reports(problem.window, daily), unknowns, log_dispersion)
