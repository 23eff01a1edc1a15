"""The fast posterior: Gauss-Newton steps to the mode, and a normal law about it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from seirjax.forecasting import walk
from seirjax.forecasting.walk import UNKNOWNS, Problem
from seirjax.forecasting.window import DAYS

ITERATIONS = 100
SETTLED = 0.1
"""The search ends when a step is shorter than this many posterior standard deviations."""


class Mode(NamedTuple):
    """A normal approximation to the posterior."""

    unknowns: Array
    root: Array  # their covariance is root.T @ root
    log_dispersion: Array
    log_dispersion_sd: Array
    last_step: Array  # in posterior standard deviations
    height: Array  # ln of the posterior density, unnormalised, before that step

    @property
    def log_evidence(self) -> float:
        """ln of the chance of the reports under the prior, up to a constant. `root` is triangular."""
        return float(self.height + np.log(self.root.diagonal()).sum() + np.log(self.log_dispersion_sd))

    def spread(self, normals: Any) -> tuple[Any, Any]:
        """Unknowns and ln dispersion from rows of standard normal numbers, the dispersion's last."""
        unknowns = self.unknowns + normals[..., :-1] @ self.root
        return unknowns, self.log_dispersion + self.log_dispersion_sd * normals[..., -1]


def _linearise(problem: Problem, unknowns: Array, steps: Any) -> tuple[Array, Array]:
    """The reports' means, and the Jacobian of their logarithms."""

    def twice(epidemic: Array) -> tuple[Array, Array]:
        return (walk.past(problem, epidemic, steps)[1].cases,) * 2

    slopes, cases = jax.jacfwd(twice, has_aux=True)(unknowns[:UNKNOWNS])
    factor = problem.reporting[:DAYS, :DAYS]
    reporting = jnp.exp(factor @ unknowns[UNKNOWNS:])
    mean = walk.expected_reports(problem.window, cases * reporting)
    daily = reporting[:, None] * jnp.concatenate([slopes, cases[:, None] * factor], axis=1)
    return mean, problem.window.covers @ daily / mean[:, None]


def _pulls(problem: Problem, mean: Array, log_dispersion: Array) -> tuple[Array, Array, Array]:
    """Each report's slope in ln mean, its curvature were its kind known, and what doubt about the kind takes off."""
    kind = jax.nn.softmax(walk.log_likelihoods(problem, mean, log_dispersion)) * problem.window.reported[:, None]
    k, count, mean = walk.kinds_of_report(problem.settings, log_dispersion)[1], problem.window.count, mean[:, None]
    slopes = k * (count[:, None] - mean) / (k + mean)
    slope = (kind * slopes).sum(1)
    curvature = (kind * k * mean * (k + count[:, None]) / (k + mean) ** 2).sum(1)
    return slope, curvature, (kind * slopes**2).sum(1) - slope**2


def _root(jacobian: Array, curvature: Array) -> Array:
    """The inverse of the precision's Cholesky factor, by elimination.

    LAPACK would wake its threads for these tiny matrices, which on a busy machine makes a fit 30 times slower.
    """
    size = jacobian.shape[1]
    precision = jnp.eye(size) + jacobian.T @ (curvature[:, None] * jacobian)

    def eliminate(rows: Array, k: Array) -> tuple[Array, Array]:
        row = rows[k] / jnp.sqrt(rows[k, k])
        return rows - row[:size, None] * row, row[size:]

    return jax.lax.scan(eliminate, jnp.hstack([precision, jnp.eye(size)]), jnp.arange(size))[1]


def _dispersion_step(problem: Problem, mean: Array, log_dispersion: Array, leverage: Array) -> tuple[Array, Array]:
    """A scoring step for ln dispersion with the other unknowns integrated out, and its standard deviation.

    Their joint mode would not do: with weekly reports the curve can pass through every point, and see no noise.
    """
    slope = jax.jacfwd(walk.log_likelihood, argnums=2)(problem, mean, log_dispersion)
    beyond_poisson = problem.window.reported * mean / (mean + jnp.exp(log_dispersion))
    information = 0.4 * jnp.sum(((1 - leverage) * beyond_poisson) ** 2) + problem.settings.dispersion_sd**-2
    return jnp.clip((slope - leverage @ beyond_poisson / 2) / information, -1.0, 1.0), information**-0.5


def _step_length(problem: Problem, mode: Mode, mean: Array, direction: Array, shift: Array) -> Array:
    """How far to go along `direction`, which moves the logarithm of the reports' `mean` by `shift`."""
    lengths = jnp.minimum(1, 3 / jnp.abs(direction).max()) * jnp.array([1.6, 1.0, 0.5, 0.15, 0.03])

    def height(length: Array) -> Array:
        unknowns = mode.unknowns + length * direction
        return walk.log_density(problem, mean * jnp.exp(length * shift), unknowns, mode.log_dispersion)

    return lengths[jnp.nanargmax(jax.vmap(height)(lengths))]


@jax.jit
def find_mode(problem: Problem, steps: Any) -> Mode:
    """The posterior's mode and its curvature there."""

    def improve(carry: tuple[Array, Mode, Array, Array]) -> tuple[Array, Mode, Array, Array]:
        iteration, mode, _, _ = carry
        mean, jacobian = _linearise(problem, mode.unknowns, steps)
        slope, curvature, doubt = _pulls(problem, mean, mode.log_dispersion)
        root, gradient = _root(jacobian, curvature), jacobian.T @ slope - mode.unknowns
        direction = root @ gradient @ root
        length = _step_length(problem, mode, mean, direction, jacobian @ direction)
        leverage = curvature * ((root @ jacobian.T) ** 2).sum(0)
        change, sd = _dispersion_step(problem, mean, mode.log_dispersion, leverage)
        left = jnp.sqrt(jnp.abs(gradient @ direction) + (change / sd) ** 2)
        share = jnp.minimum(1, 15 / (iteration + 1))  # ends the rare cycle between two readings of an odd report
        height = walk.log_density(problem, mean, mode.unknowns, mode.log_dispersion)
        unknowns, log_dispersion = mode.unknowns + share * length * direction, mode.log_dispersion + share * change
        mode = Mode(unknowns, root, log_dispersion, sd, left, height)
        return iteration + 1, mode, jacobian, jnp.maximum(curvature - doubt, 0.0)

    # Starting from very noisy reports keeps the first, poor curves from writing good reports off as wild.
    size = UNKNOWNS + DAYS
    first = Mode(jnp.zeros(size), jnp.eye(size), jnp.full((), 1.5), jnp.ones(()), jnp.full((), jnp.inf), jnp.zeros(()))
    _, mode, jacobian, curvature = jax.lax.while_loop(
        lambda carry: (carry[0] < ITERATIONS) & (carry[1].last_step > SETTLED),
        improve,
        (jnp.zeros((), int), first, jnp.zeros((DAYS, size)), jnp.zeros(DAYS)),
    )
    return mode._replace(root=_root(jacobian, curvature))
