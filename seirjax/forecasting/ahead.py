"""Carrying draws of the posterior into the weeks ahead, and auditing the paths that result."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from seirjax.dynamics import adaptive
from seirjax.dynamics.fixed import relative_error
from seirjax.forecasting import walk
from seirjax.forecasting.walk import UNKNOWNS, Course, Problem, Week
from seirjax.forecasting.window import DAYS, WEEKS


class Outlook(NamedTuple):
    """How ln R goes on after the last report. docs/forecasts.md says on which data these were chosen."""

    bound: float = 0.45  # ln R above about this does not last
    floor: float = 0.9  # nor below minus this
    first_memory: float = 0.7
    memory: float = 0.85
    momentum: float = 0.4  # the share of last week's change that recurs in the first week ahead
    tilt: float = -0.02
    first_sd: float = 0.05
    sd: float = 0.07
    relative_sd: float = 0.4  # the further R is from 1, the less sure its future


OUTLOOK = Outlook()
TAILS = 5
"""The degrees of freedom of the steps ahead, which follow Student's t."""

_LARGEST_CHANGE = 0.3
_RECENT_WEEKS = 4


class Future(NamedTuple):
    """The chance events of the weeks ahead, by draw. Each has mean 0 and variance 1."""

    steps: Any  # (draw, week) of ln R
    reporting: Any  # (draw, day)

    @classmethod
    def draw(cls, rng: np.random.Generator, draws: int, weeks: int) -> "Future":
        steps = rng.standard_t(TAILS, (draws // 2, weeks)) * np.sqrt(1 - 2 / TAILS)
        return cls(mirrored(steps), mirrored(rng.standard_normal((draws // 2, 7 * weeks))))


def mirrored(half: np.ndarray) -> np.ndarray:
    """Draws and their opposites, which cancel most of the Monte Carlo error in a median."""
    return np.concatenate([half, -half])


def _next_log_R(week: Week, inputs: tuple[Array, Array]) -> Array:
    is_first, shock = inputs
    limit = jnp.where(week.log_R > 0, OUTLOOK.bound, OUTLOOK.floor)
    lasting = limit * jnp.tanh(week.log_R / limit)
    carried = OUTLOOK.momentum * _LARGEST_CHANGE * jnp.tanh(week.rise / _LARGEST_CHANGE)
    expected = jnp.where(is_first, OUTLOOK.first_memory * lasting + carried, OUTLOOK.memory * lasting)
    sd = jnp.hypot(jnp.where(is_first, OUTLOOK.first_sd, OUTLOOK.sd), OUTLOOK.relative_sd * lasting)
    return expected + OUTLOOK.tilt + sd * shock


@jax.jit
def carry_on(problem: Problem, unknowns: Array, future: Future, steps: Array) -> tuple[Course, Array]:
    """Each draw's epidemic over the window and the weeks ahead, and the mean of what is reported of each day."""
    weeks = future.steps.shape[1]

    def one(unknowns: Array, shocks: Array) -> Course:
        week, before = walk.past(problem, unknowns, steps)
        inputs = (jnp.arange(weeks) == 0, shocks)
        _, after = walk.run(walk.start(problem, unknowns), week, _next_log_R, inputs, jnp.ones(7 * weeks), steps)
        return jax.tree.map(jnp.append, before, after)

    course = jax.vmap(one)(unknowns[:, :UNKNOWNS], future.steps)
    reporting = jnp.hstack([unknowns[:, UNKNOWNS:], future.reporting]) @ problem.reporting.T
    return course, course.cases * jnp.exp(reporting)


@jax.jit
def _reference(problem: Problem, unknowns: Array, q: Array) -> Array:
    running = jnp.append(problem.window.running, jnp.ones(7 * q.size - DAYS))
    ts = running.cumsum()
    return adaptive.solve(walk.start(problem, unknowns).replace(T=(ts - running)[::7], q=q), ts).R


def audit(problem: Problem, unknowns: np.ndarray, course: Course) -> float:
    """The largest error in a day's cases, against the adaptive solver on a plain `Model` with the same values of q.

    It is taken over the draws that are hardest to solve: those with the most contact, and the sharpest change in it.
    """
    if not np.isfinite(course.cases).all():
        return np.inf
    contact = 1 / course.q * np.exp(problem.settings.first_sd * unknowns[:, 1:2])
    hardest = {contact.max(1).argmax(), np.abs(np.diff(np.log(contact))).max(1).argmax()}
    return max(relative_error(course.cases[k], _reference(problem, unknowns[k], course.q[k])).max() for k in hardest)


def weekly_reports(
    problem: Problem, daily: np.ndarray, log_dispersion: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """(draw, week): the cases that will be reported in each week ahead.

    A week ends with as many days unreported as a recent week did. Their cases, like any that are waiting now, go
    into the next week's count.
    """
    window, draws, weeks = problem.window, len(daily), daily.shape[1] // 7 - WEEKS
    recent = window.waiting[-_RECENT_WEEKS:]
    waiting = np.insert(rng.choice(recent[recent >= 0], (draws, weeks)), 0, window.waiting[-1], axis=1)
    last_days = np.maximum.accumulate(DAYS - 1 + 7 * np.arange(weeks + 1) - waiting, axis=1)
    expected = np.diff(np.take_along_axis(daily.cumsum(1), last_days, axis=1))

    reports = max(round(7 * window.reported.sum() / window.covers.sum()), 1)
    shares, dispersions = walk.kinds_of_report(problem.settings, log_dispersion, np)
    kinds = rng.choice(len(shares), (draws, weeks * reports), p=shares)
    k = np.take_along_axis(dispersions, kinds, axis=1).reshape(draws, weeks, reports)
    return rng.poisson(np.minimum(expected * (rng.gamma(k) / k).mean(2), 1e18))
