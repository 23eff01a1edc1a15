"""A cloud of points carried from the prior to the posterior by tempering (sequential Monte Carlo).

It needs no gradient and no further compile. It gives the optimiser and NUTS their starts and their scale, and `fit`
its intervals.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from seirjax.errors import ComputationError, InputError
from seirjax.inference.engine import BATCH, Engine
from seirjax.runtime.progress import Progress, silent

POINTS = 2 * BATCH
MOST_STAGES = 400
# Least squares has no noise scale. For finding starts, this one (10% on the running total) will do.
LEAST_SQUARES_PRECISION = 100.0


class Cloud(NamedTuple):
    z: np.ndarray
    log_prior: np.ndarray
    log_likelihood: np.ndarray

    def take(self, rows: np.ndarray) -> "Cloud":
        return Cloud(*(column[rows] for column in self))

    @property
    def covariance(self) -> np.ndarray:
        covariance = np.atleast_2d(np.cov(self.z.T))
        return covariance + np.diag(1e-9 * np.diag(covariance) + 1e-20)


def evaluate(engine: Engine, z: np.ndarray) -> Cloud:
    """The cloud of these points."""
    described = engine.describe(z)
    possible = np.isfinite(described.log_prior + described.log_likelihood)
    log_likelihood = described.log_likelihood * (LEAST_SQUARES_PRECISION if engine.study.least_squares else 1)
    return Cloud(z, np.where(possible, described.log_prior, -np.inf), np.where(possible, log_likelihood, -np.inf))


def from_prior(engine: Engine, rng: np.random.Generator, count: int) -> Cloud:
    """Draws from the priors, among those that make an epidemic."""
    for surplus in (1, 16):
        cloud = evaluate(engine, engine.priors.draw(rng, surplus * count))
        if (possible := np.flatnonzero(np.isfinite(cloud.log_likelihood))).size >= count / 2:
            break
    if not possible.size:
        raise InputError(
            "No value that the priors allow gives these data a finite likelihood. "
            "Check the population, the periods, and the priors of the growth rate and the start."
        )
    return cloud.take(np.resize(possible, count))


def move(engine: Engine, cloud: Cloud, rng: np.random.Generator, heat: float = 1.0) -> Cloud:
    """One Metropolis step for every point, at the posterior whose likelihood is raised to the power `heat`."""
    count, size = cloud.z.shape
    mean, root = cloud.z.mean(0), np.linalg.cholesky(cloud.covariance)

    def log_student(z: np.ndarray) -> np.ndarray:
        return -(8 + size) / 2 * np.log1p((np.linalg.solve(root, (z - mean).T) ** 2).sum(0) / 8)

    # Half leap to a fresh draw shaped like the cloud, which mixes fast when it is round. The others step along
    # the difference of two points, which still works when it is bent or split.
    leaps = np.less(rng.random(count), 0.5)
    noise = rng.normal(size=(count, size)) @ root.T
    fresh = mean + noise / np.sqrt(rng.chisquare(8, (count, 1)) / 8)
    stride = 1.7 / np.sqrt(size) * np.exp(-rng.exponential(1.0, (count, 1)))
    near = cloud.z + stride * (rng.permutation(cloud.z) - rng.permutation(cloud.z) + 0.05 * noise)
    proposed = evaluate(engine, np.where(leaps[:, None], fresh, near))

    gain = proposed.log_prior - cloud.log_prior + heat * (proposed.log_likelihood - cloud.log_likelihood)
    gain += np.where(leaps, log_student(cloud.z) - log_student(proposed.z), 0)
    accepted = np.log(rng.uniform(size=count)) < gain
    both = Cloud(*map(np.concatenate, zip(cloud, proposed, strict=True)))
    return both.take(np.arange(count) + count * accepted)


def anneal(engine: Engine, rng: np.random.Generator, progress: Progress = silent) -> Cloud:
    """Points spread roughly as the posterior is."""
    cloud, heat = from_prior(engine, rng, POINTS), 0.0
    for _ in range(MOST_STAGES):
        progress("Exploring", int(100 * heat**0.25), 100)
        rise = _next_rise(cloud.log_likelihood, 1 - heat)
        heat = 1.0 if rise == 1 - heat else heat + rise
        shares = np.cumsum(special.softmax(rise * cloud.log_likelihood))
        cloud = cloud.take(np.searchsorted(shares, (np.arange(POINTS) + rng.uniform()) / POINTS).clip(max=POINTS - 1))
        for _ in range(3 + len(engine.study.priors) // 2):
            cloud = move(engine, cloud, rng, heat)
        if heat == 1:
            progress("Exploring", 100, 100)
            return cloud
    raise ComputationError(
        "The search found no stable fit: the data lie very far from anything that the priors allow. Check the "
        'population and the priors, and prefer "negative_binomial" to "poisson".'
    )


def around(engine: Engine, cloud: Cloud, z: np.ndarray, covariance: np.ndarray, rng: np.random.Generator) -> Cloud:
    """The cloud if it holds the optimum `z`. If it settled about a rival, a new one spread out from `z`."""
    offset = z - cloud.z.mean(0)
    if offset @ np.linalg.solve(cloud.covariance, offset) < special.chdtri(len(z), 1e-4):
        return cloud
    drawn = evaluate(engine, np.vstack([z, rng.multivariate_normal(z, covariance / 4, POINTS, method="cholesky")]))
    cloud = drawn.take(np.resize(np.flatnonzero(np.isfinite(drawn.log_likelihood)), POINTS))
    for _ in range(10 + 3 * len(z)):
        cloud = move(engine, cloud, rng)
    return cloud


def start_cloud(
    engine: Engine, draws: Mapping[str, np.ndarray], rng: np.random.Generator, progress: Progress = silent
) -> Cloud:
    """A cloud taken from the `draws` of an earlier estimate if there are any, and otherwise by `anneal`."""
    if not draws:
        return anneal(engine, rng, progress)
    if missing := [name for name in engine.study.priors if name not in draws]:
        raise InputError(f"near has no draws of {', '.join(missing)}. Give a fit of this same study.")
    cloud = evaluate(engine, rng.permutation(engine.problem.unconstrain(draws))[:POINTS])
    return (
        cloud if np.isfinite(cloud.log_likelihood).all() and len(cloud.z) == POINTS else anneal(engine, rng, progress)
    )


def _next_rise(log_likelihood: np.ndarray, most: float) -> float:
    """The largest rise in heat that keeps half of the points effective."""

    def surplus(log_rise: float) -> float:
        return 1 / (special.softmax(np.exp(log_rise) * log_likelihood) ** 2).sum() - len(log_likelihood) / 2

    return (
        most if surplus(np.log(most)) >= 0 else float(np.exp(optimize.brentq(surplus, -740, np.log(most), xtol=0.01)))
    )
