"""Carrying draws of the posterior into the weeks ahead, and auditing the paths that result."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from seirjax.dynamics import adaptive
from seirjax.dynamics.fixed import relative_error
from seirjax.dynamics.model import Model
from seirjax.forecasting import walk
from seirjax.forecasting.walk import UNKNOWNS, Course, Problem, Week
from seirjax.forecasting.window import DAYS, Window


class Outlook(NamedTuple):
    """How ln R and the reports go on after the origin. `tuning` chooses these."""

    # What is left of ln R a week later
    ceiling: float  # ln R above about this does not last
    ceiling_sd: float  # of its logarithm among draws, so that fast growth goes on in some
    floor: float  # ln R below minus this does not last either
    memory: float
    noisy: float  # the dispersion of reports so poor that only half of their trend is believed
    momentum: float  # the share of last week's change that recurs in the first week
    # What is added to it each week. Nothing pushes it up on average, so a dying outbreak is not presumed to revive.
    braking: float  # the most that is taken off because many are ill
    crowded: float  # the share of people infected in a week at which half of that is
    blind_braking: float  # what is taken off instead when the population is not known
    first_sd: float
    sd: float
    relative_sd: float  # the further R is from 1, the less sure its future
    # The reports
    lumpiness: float  # a week's n reports err together, which widens their noise by n to this power


OUTLOOK = Outlook(
    ceiling=0.35,
    ceiling_sd=0.15,
    floor=5.3,
    memory=0.79,
    noisy=0.22,
    momentum=1.6,
    braking=0.21,
    crowded=0.011,
    blind_braking=0.054,
    first_sd=0.082,
    sd=0.28,
    relative_sd=0.78,
    lumpiness=0.43,
)
TAILS = 5
"""The degrees of freedom of the steps ahead, which follow Student's t."""

_LARGEST_CHANGE = 0.3
_ONE_OFF = 0.35  # a departure from the fitted curve lasts, unless well beyond this: a backlog adds at most 19%
_RECENT_WEEKS = 4


class Draws(NamedTuple):
    """Where each draw stands at the origin, and the chance events that await it. Draws are on the first axis."""

    week: Week
    dispersion: Any
    departure: Any  # ln of the last week's reports over their fitted cases
    has_population: Any
    headroom: Any  # standard normal: where its ceiling lies
    steps: Any  # (week,) of ln R, with variance 1
    reporting: Any  # (day,) the share of each day's cases that is reported, about 1
    days_in: Any  # (week + 1,) the days ahead that have been reported by the origin, and by the end of each week
    owed: Any  # (week,) cases from before the origin that are first reported in this week
    noise: Any  # (week,) the mean of its reports' independent errors, about 1
    reports: Any  # in a week


def mirrored(half: np.ndarray) -> np.ndarray:
    """Draws and their opposites, which cancel most of the Monte Carlo error in a median."""
    return np.concatenate([half, -half])


_look_back = jax.jit(jax.vmap(walk.past, (None, 0, None)))


def look_back(
    problem: Problem, unknowns: np.ndarray, log_dispersion: np.ndarray, steps: int, rng: np.random.Generator
) -> tuple[Course, Draws]:
    """Each draw's epidemic over the window, and all that `look_ahead` needs of it.

    A week ahead ends with as many days unreported as a recent week did. Their cases, like any that are waiting now,
    go into the next week's count.
    """
    window, draws, weeks = problem.window, len(unknowns), (len(problem.reporting) - DAYS) // 7
    week, course = jax.device_get(_look_back(problem, unknowns[:, :UNKNOWNS], steps))
    shocks = mirrored(rng.standard_t(TAILS, (draws // 2, weeks)) * np.sqrt(1 - 2 / TAILS))
    normals = np.hstack([unknowns[:, UNKNOWNS:], mirrored(rng.standard_normal((draws // 2, 7 * weeks)))])
    before, after = np.split(np.exp(normals @ problem.reporting.T), [DAYS], axis=1)

    recent = window.waiting[-_RECENT_WEEKS:]
    waiting = np.insert(rng.choice(recent[recent >= 0], (draws, weeks)), 0, window.waiting[-1], axis=1)
    days_in = np.maximum.accumulate(7 * np.arange(weeks + 1) - waiting, axis=1)
    owed = np.diff(np.take_along_axis((course.cases * before).cumsum(1), DAYS - 1 + days_in.clip(max=0), axis=1))

    reports = max(round(7 * window.reported.sum() / window.covers.sum()), 1)
    shares, dispersions = walk.kinds_of_report(problem.settings, log_dispersion, np)
    kinds = rng.choice(len(shares), (draws, weeks * reports), p=shares)
    k = np.take_along_axis(dispersions, kinds, axis=1).reshape(draws, weeks, reports)
    return course, Draws(
        # One draw's own last step is mostly noise, and carrying it on scores worse than carrying on the mean of all.
        # Longer steps follow more of the noise, so less of them is carried on.
        week=week._replace(rise=np.full(draws, week.rise.mean() / problem.abruptness)),
        dispersion=np.exp(log_dispersion),
        departure=np.full(draws, _departure(window, course.cases.mean(0))),
        has_population=np.full(draws, problem.has_population),
        headroom=mirrored(rng.standard_normal(draws // 2)),
        steps=shocks,
        reporting=after,
        days_in=days_in.clip(min=0),
        owed=owed,
        noise=(rng.gamma(k) / k).mean(2),
        reports=np.full(draws, float(reports)),
    )


def _departure(window: Window, cases: np.ndarray) -> float:
    """Over the seven days up to the last report. It is 0 if one has no usable count: the weekdays would not cancel."""
    last = np.flatnonzero(window.reported)[-1]
    week = slice(max(last - 6, 0), last + 1)
    covered = window.covers[week].sum(0)
    return float(np.log((window.count[week].sum() + 1) / (covered @ cases + 1))) if covered.sum() >= 7 else 0.0


def _one_ahead(model: Model, outlook: Outlook, draw: Draws, steps: Any) -> tuple[Course, Array]:
    memory = outlook.memory * draw.dispersion / (draw.dispersion + outlook.noisy)
    ceiling = outlook.ceiling * jnp.exp(outlook.ceiling_sd * draw.headroom)

    def next_log_R(week: Week, inputs: tuple[Array, Array]) -> Array:
        is_first, shock = inputs
        limit = jnp.where(week.log_R > 0, ceiling, outlook.floor)
        lasting = limit * jnp.tanh(week.log_R / limit)
        infected = 7 * sum(week.state.I) / model.infectious_period / model.population
        braking = outlook.braking * infected / (infected + outlook.crowded)
        carried = outlook.momentum * _LARGEST_CHANGE * jnp.tanh(week.rise / _LARGEST_CHANGE)
        first = carried + outlook.first_sd * shock
        later = jnp.hypot(outlook.sd, outlook.relative_sd * lasting) * shock
        braking = jnp.where(draw.has_population, braking, outlook.blind_braking)
        return memory * lasting - braking + jnp.where(is_first, first, later)

    inputs = (jnp.arange(draw.steps.size) == 0, draw.steps)
    course = walk.run(model, draw.week, next_log_R, inputs, jnp.ones(draw.reporting.size), steps)[1]
    day = jnp.arange(draw.reporting.size)
    in_week = (draw.days_in[:-1, None] <= day) & (day < draw.days_in[1:, None])
    mean = draw.owed + (in_week * course.cases * draw.reporting).sum(1)
    level = draw.departure / (1 + (draw.departure / _ONE_OFF) ** 2)
    return course, mean * jnp.exp(level + draw.reports**outlook.lumpiness * jnp.log(draw.noise + 1e-12))


look_ahead = jax.vmap(_one_ahead, (None, None, 0, None))
"""Each draw's epidemic over the weeks ahead, and the mean of each week's count, about which it is Poisson."""

_look_ahead = jax.jit(look_ahead)


def carry_on(
    problem: Problem, unknowns: np.ndarray, log_dispersion: np.ndarray, steps: int, rng: np.random.Generator
) -> tuple[Course, np.ndarray]:
    """Each draw's epidemic over the window and the weeks ahead, and the mean of each week's count."""
    before, draws = look_back(problem, unknowns, log_dispersion, steps, rng)
    after, means = jax.device_get(_look_ahead(problem.model, OUTLOOK, draws, steps))
    return Course(*map(np.hstack, zip(before, after, strict=True))), means


@jax.jit
def _reference(problem: Problem, unknowns: Array, R0: Array) -> Array:
    running = jnp.append(problem.window.running, jnp.ones(7 * R0.size - DAYS))
    model, ts = walk.start(problem, unknowns), running.cumsum()
    return adaptive.solve(model.replace(T=(ts - running)[::7], q=model.R0 / R0), ts).R


def audit(problem: Problem, unknowns: np.ndarray, course: Course) -> float:
    """The largest error in a day's cases, against the adaptive solver on a plain `Model` with the same values of q.

    It is taken over the draws that are hardest to solve: those with the most contact, and the sharpest change in it.
    """
    if not np.isfinite(course.cases).all():
        return np.inf
    hardest = {course.R0.max(1).argmax(), np.abs(np.diff(np.log(course.R0))).max(1).argmax()}
    return max(relative_error(course.cases[k], _reference(problem, unknowns[k], course.R0[k])).max() for k in hardest)
