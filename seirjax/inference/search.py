"""The search for the best fit, and for the rivals that would make it a poor answer."""

from typing import NamedTuple

import numpy as np

from seirjax.errors import ComputationError
from seirjax.inference import cautions
from seirjax.inference.anneal import Cloud, from_prior
from seirjax.inference.engine import Engine
from seirjax.inference.observation import Reports
from seirjax.inference.optimise import STARTS, Descent, curvature, descend
from seirjax.inference.profiles import Profile, profile_all
from seirjax.inference.residuals import autocorrelation
from seirjax.runtime.progress import Progress

# Running out of susceptibles can mimic any slowdown that the model lacks, such as that of a reporting delay, and so
# gains tens of units of log likelihood from real counts. To overrule a prior it must win by more than this.
HANDICAP = 40.0


class Search(NamedTuple):
    """The optimum, the lie of the land around it, and where the other starts ended."""

    z: np.ndarray
    history: np.ndarray
    covariance: np.ndarray  # Laplace's, of z, with flat directions held to a few times the prior's width
    shortfall: float  # the log likelihood that a Newton step would still gain
    others: np.ndarray
    gaps: np.ndarray  # how much worse each of `others` is, in log likelihood; see HANDICAP for less than zero
    profiles: dict[str, Profile]


def search(engine: Engine, cloud: Cloud, weights: np.ndarray, rng: np.random.Generator, progress: Progress) -> Search:
    """Descend from the cloud, from the priors and from well beyond them; then from every dip in the profiles."""
    problem, basis = engine.problem, np.linalg.cholesky(cloud.covariance)
    centre, drawn = engine.priors.quantiles(0.5), from_prior(engine, rng, STARTS).z
    starts = np.vstack([cloud.z[:: len(cloud.z) // 12][:12], drawn[:10], centre + 3 * (drawn[10:20] - centre)])
    progress("Fitting", 0, 3)
    ends = descend(problem, starts, basis, weights)
    if not np.isfinite(ends.loss).any():
        raise ComputationError("The optimiser found no point with a finite loss. Check the priors and the population.")
    ranks = handicapped(engine, ends, weights)
    for _ in range(3):
        progress("Fitting", 1, 3)
        best = int(np.argmin(ranks))
        scale = _scale(engine, ends.z[best])
        covariance, shortfall = _laplace(engine, ends.z[best], basis, weights, scale)
        profiles = profile_all(engine, ends.z[best], covariance, weights, scale)
        progress("Fitting", 2, 3)
        dips = np.vstack([ends.z[best], *(profile.dips for profile in profiles.values())])[:STARTS]
        more = descend(problem, dips, np.linalg.cholesky(covariance), weights)
        ends = Descent(*map(np.concatenate, zip(ends, more, strict=True)))
        ranks = handicapped(engine, ends, weights)
        gain = scale * (ranks[best] - ranks.min())
        if gain < 1e-4:
            break
    progress("Fitting", 3, 3)
    if gain >= 1e-4:
        best, shortfall = int(np.argmin(ranks)), max(shortfall, gain)
    gaps = scale * (ends.loss - ends.loss[best])
    # Of the starts that reached the optimum, the one from farthest shows the descent best.
    history = ends.history[np.argmax(np.where(np.abs(gaps) < 1e-3, ends.history[:, 0], -np.inf))]
    return Search(ends.z[best], history[np.isfinite(history)], covariance, shortfall, ends.z, gaps, profiles)


def handicapped(engine: Engine, ends: Descent, weights: np.ndarray) -> np.ndarray:
    """The losses, raised where a fit both rests on depletion and lies where its priors hardly reach.

    With no intervention nothing else could slow the epidemic, so there is no other explanation to favour.
    """
    if not weights.any() or not engine.study.interventions:
        return ends.loss
    described = engine.describe(ends.z)
    beyond = np.any([engine.priors.excludes(name, described.values[name]) for name in engine.study.priors], axis=0)
    return ends.loss + HANDICAP * (beyond & (described.infected_share > cautions.DEPLETED))


def _laplace(
    engine: Engine, z: np.ndarray, basis: np.ndarray, weights: np.ndarray, scale: float
) -> tuple[np.ndarray, float]:
    bends, axes = np.linalg.eigh(scale * curvature(engine.problem, z, basis, weights))
    loose = basis / (5 * engine.priors.spread[:, None])
    inverse = np.linalg.inv((axes * np.abs(bends)) @ axes.T + loose.T @ loose)
    gradient = scale * descend(engine.problem, z[None], basis, weights, 0).gradient[0]
    covariance = basis @ inverse @ basis.T
    return (covariance + covariance.T) / 2, float(gradient @ inverse @ gradient / 2)


def _scale(engine: Engine, z: np.ndarray) -> float:
    """What turns a difference in the loss into one of log likelihood.

    For least squares that is only a rough guide: the residuals' precision, discounted for their autocorrelation.
    """
    if not engine.study.least_squares:
        return 1.0
    reports = engine.problem.evidence["cases"]
    assert isinstance(reports, Reports)
    residuals = np.log(engine.describe(z).expected["cases"][0, reports.seen] / reports.count[reports.seen])
    memory = max(autocorrelation(residuals, 1), 0)
    return max(len(residuals) * (1 - memory) / (1 + memory), 1) / max(residuals @ residuals, 1e-6)
