"""`Problem`: a study as one PyTree, so that data and priors are arguments of compiled code, never constants in it."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import gammaln

from seirjax.dynamics.equations import State
from seirjax.dynamics.model import Model
from seirjax.inference.course import Course, course, solve
from seirjax.inference.observation import Reports, Surveys, Values
from seirjax.study.calendar import days_of
from seirjax.study.priors import Prior
from seirjax.study.study import Structure, Study


class Grid(NamedTuple):
    """The sizes that compiled code depends on. Studies with one structure and one grid share their compiles."""

    days: int
    lead: int  # days before day 0
    steps: int  # a day
    daily: bool  # whether every report covers one day

    def covering(self, other: "Grid") -> "Grid":
        """The smallest grid that serves for both."""
        days, lead, steps = (max(pair) for pair in zip(self[:3], other[:3], strict=True))
        return Grid(days, lead, steps, self.daily and other.daily)


class Outcome(NamedTuple):
    """Everything that follows from one set of values."""

    model: Model
    states: State
    course: Course
    expected: dict[str, Array]
    pointwise: dict[str, Array]
    log_likelihood: Array  # −inf where the values make no epidemic


class Problem(eqx.Module):
    """The joint density of a study, as a function of a flat vector `z` of unconstrained unknowns."""

    names: tuple[str, ...] = eqx.field(static=True)
    structure: Structure = eqx.field(static=True)
    grid: Grid = eqx.field(static=True)
    priors: tuple[Prior, ...]
    fixed: dict[str, Any]
    evidence: dict[str, Reports | Surveys]

    def on(self, steps: int) -> "Problem":
        """The same problem with another number of steps a day."""
        return dataclasses.replace(self, grid=self.grid._replace(steps=steps))

    def constrain(self, z: Array) -> tuple[dict[str, Any], Array]:
        """Every quantity by name, and the log Jacobian of the unknowns."""
        values, slopes = zip(*(prior.constrain(z[k]) for k, prior in enumerate(self.priors)), strict=True)
        return self.fixed | dict(zip(self.names, values, strict=True)), jnp.stack(slopes).sum()

    def unconstrain(self, values: Values) -> np.ndarray:
        """`z`, with the unknowns on the last axis."""
        return np.stack(
            [prior.unconstrain(values[name]) for name, prior in zip(self.names, self.priors, strict=True)], -1
        )

    def log_priors(self, values: Values) -> Array:
        """The log density of each unknown, in its natural scale."""
        return jnp.stack(
            [prior.distribution.log_prob(values[name]) for name, prior in zip(self.names, self.priors, strict=True)]
        )

    def outcome(self, values: Values) -> Outcome:
        """Solve the model on the tuned path and score the data."""
        model = self.structure.model(values)
        states = solve(model, self.grid.days, self.grid.steps)
        daily = course(model, states, self.grid.lead)
        expected = {name: piece.expected(values, daily) for name, piece in self.evidence.items()}
        pointwise = {name: piece.log_likelihood(values, expected[name]) for name, piece in self.evidence.items()}
        summed = sum(each.sum() for each in pointwise.values())
        # Steps far too long for the rates can blow up into numbers that are finite and mean nothing.
        sound = model.is_possible() & jnp.isfinite(summed) & (jnp.abs(daily.last.S) <= model.population)
        return Outcome(model, states, daily, expected, pointwise, jnp.where(sound, summed, -jnp.inf))

    def loss(self, z: Array, weights: Any) -> Array:
        """Minus the log density in the natural parameters. `weights` is 1 for each prior that counts, else 0."""
        values, _ = self.constrain(z)
        log_prior = jnp.where(weights > 0, self.log_priors(values), 0.0).sum()
        return _infinite_if_nan(-self.outcome(values).log_likelihood - log_prior)

    def potential(self, z: Array) -> Array:
        """Minus the log posterior density of `z`."""
        values, log_jacobian = self.constrain(z)
        return _infinite_if_nan(-self.outcome(values).log_likelihood - self.log_priors(values).sum() - log_jacobian)


def _infinite_if_nan(loss: Array) -> Array:
    return jnp.where(jnp.isfinite(loss), loss, jnp.inf)


def build_problem(study: Study, grid: Grid) -> Problem:
    """The study's numbers, laid out on `grid`."""
    evidence: dict[str, Reports | Surveys] = {kind: _reports(study, kind, grid) for kind in study.series}
    if study.surveys:
        day, positive, tested = np.array(study.surveys, float).T
        on_day = 1.0 * (day[:, None] == np.arange(-grid.lead, grid.days + 1))
        log_ways = gammaln(tested + 1) - gammaln(positive + 1) - gammaln(tested - positive + 1)
        evidence["serology"] = Surveys(on_day, positive, tested, log_ways)
    return Problem(tuple(study.priors), study.structure, grid, tuple(study.priors.values()), study.fixed, evidence)


def _reports(study: Study, kind: str, grid: Grid) -> Reports:
    since, until, counts = study.series[kind]
    observation, deaths = study.settings.observation, kind == "deaths"
    baseline = 0.0
    if study.least_squares:
        until, counts = days_of(study.cases.index, study.start), study.cases["cumulative"].to_numpy(float)
        if until[0] == 0 and "initial_cases" not in study.priors | study.fixed:
            baseline = float(counts[0])
        until, counts = until[counts > 0], counts[counts > 0]
    days = np.arange(grid.days + 1)
    count = np.zeros(days.size)
    count[until] = counts
    weekday = None
    if observation.weekday and not deaths:
        weekday = 1.0 * ((study.start.weekday() + days[:, None]) % 7 == np.arange(7))
    return Reports(
        kind=kind,
        likelihood="negative_binomial" if deaths else observation.likelihood,
        changes=() if deaths else tuple(study.settings.reporting),
        count=count,
        log_factorial=gammaln(count + 1),
        seen=np.isin(days, until),
        carried=None if grid.daily else 1.0 * ~np.isin(days - 1, np.append(since, until)),
        weekday=weekday,
        baseline=baseline,
    )
