"""`fit`: the best values of a study's unknowns, with intervals and the reasons to doubt them."""

import dataclasses

import numpy as np
import pandas as pd

from seirjax.errors import Notice
from seirjax.inference import cautions
from seirjax.inference.anneal import POINTS, Cloud, anneal, around, from_prior, move
from seirjax.inference.engine import Description, Engine, prepare
from seirjax.inference.estimate import Estimate
from seirjax.inference.residuals import check_fit
from seirjax.inference.rivals import find_rivals
from seirjax.inference.search import Search, search
from seirjax.inference.summary import INTERVAL, narrowed, tabulate
from seirjax.inference.timing import check_timing
from seirjax.runtime.precision import in_float64
from seirjax.runtime.progress import Progress, silent
from seirjax.runtime.seeds import generator
from seirjax.study.study import Study

DRAWS = 8 * POINTS
CONVERGED = 1e-3  # in log likelihood still to gain


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit(Estimate):
    """The optimum of a study. `parameters["estimate"]` is the mode in the natural parameters.

    Attributes:
        history: the loss at each iteration.
        profiles: for each unknown, a table of `value` and `loss`, the rise above the least.
        converged: whether a further Newton step would gain next to nothing.
        disputed: the rows of the table that a rival optimum puts elsewhere.
        with_priors: False for maximum likelihood and least squares, where the priors only start the search.
    """

    history: np.ndarray
    profiles: dict[str, pd.DataFrame]
    converged: bool = True
    disputed: tuple[str, ...] = ()
    with_priors: bool = True


@in_float64
def fit(study: Study, *, priors: bool = True, seed: int = 0, progress: Progress = silent) -> Fit:
    """Fit a study with optax's L-BFGS, from many starts. `priors=False` gives maximum likelihood.

    >>> from seirjax import load_study
    >>> round(fit(load_study("france_paper")).model.q, 4)
    1.7557
    """
    return fit_prepared(prepare(study), priors, seed, progress)


def fit_prepared(engine: Engine, priors: bool, seed: int, progress: Progress) -> Fit:
    """`fit`, for a study whose grid is already chosen."""
    study = engine.study
    with_priors = priors and not study.least_squares
    weights = np.full(len(study.priors), float(with_priors))

    def compute(engine: Engine) -> tuple[tuple[Search, np.ndarray], Description]:
        rng = generator(seed)
        cloud = anneal(engine, rng, progress)
        found = search(engine, cloud, weights, rng, progress)
        z = np.vstack([found.z, _spread(engine, found, cloud if with_priors else None, rng)])
        return (found, z), engine.describe(z)

    engine, (found, z) = engine.audited(compute)
    best, spread = engine.describe(z[0]), engine.describe(z[1:]) if len(z) > 1 else None
    estimates = {name: float(value[0]) for name, value in engine.named(best).items()}
    draws = engine.named(spread) if spread else {}
    rivals = find_rivals(engine, found, weights)
    verdict = check_fit(engine, best)

    bounded = cautions.at_bound(study, best.values, 1e-3)
    doubtful = rivals.disputed if with_priors else rivals.disputed | rivals.flat | bounded.keys()
    identified = {name: not doubtful & _sources(study, name) for name in estimates}
    vague = [name for name in study.priors if name in rivals.flat]
    if with_priors:
        informed = narrowed(engine.named(engine.describe(from_prior(engine, generator(seed), DRAWS).z)), draws)
        identified = {name: known and identified[name] for name, known in informed.items()}
        vague = [name for name, known in informed.items() if not known]
    conflicts = {name: estimates[name] for name in cautions.beyond_prior(engine, estimates) if with_priors}
    conflicts |= rivals.conflicts

    warnings = [*verdict.warnings, *study.warnings]
    if verdict.trusted:
        unknown = [name for name in vague if name not in conflicts]
        warnings += check_timing(engine, found, weights)
        warnings += [*rivals.warnings, *cautions.not_identified(study, unknown, with_priors), *bounded.values()]
        warnings += [cautions.prior_conflict(study, *pair) for pair in conflicts.items() if pair[0] not in bounded]
        basis = spread if spread and with_priors else best
        warnings += cautions.depletion(study, basis.infected_share, draws or best.values)
    else:
        identified, draws = dict.fromkeys(identified, False), {}
    if not (converged := found.shortfall < CONVERGED):
        message = (
            "The optimiser stopped short of the optimum, so the estimates may be off. "
            "Narrow the priors, fix an unknown, or use sample."
        )
        warnings.append(Notice("not_converged", message))

    table = tabulate(estimates, draws, identified)
    if not with_priors:  # then nothing bounds what the data do not
        table.loc[~table["identified"], INTERVAL] = np.nan
        draws = draws if identified["final_size"] else {}
    disputed = tuple(name for name in estimates if rivals.disputed & _sources(study, name))
    of_search = found.history, _profiles(engine, found), converged, disputed, with_priors
    return Fit(study, seed, table, draws, warnings, verdict.trusted, *of_search)


def _spread(engine: Engine, found: Search, cloud: Cloud | None, rng: np.random.Generator) -> np.ndarray:
    """Draws for the intervals: the tempered cloud walked on, or without priors Laplace's approximation."""
    if engine.study.least_squares:
        return np.empty((0, len(found.z)))
    if cloud is None:
        z = rng.multivariate_normal(found.z, found.covariance, DRAWS, method="cholesky")
        return z[np.isfinite(engine.describe(z).log_likelihood)]
    kept, cloud = [], around(engine, cloud, found.z, found.covariance, rng)
    for _ in range(DRAWS // POINTS):
        for _ in range(3 + len(found.z) // 2):
            cloud = move(engine, cloud, rng)
        kept.append(cloud.z)
    return rng.permutation(np.vstack(kept))


def _sources(study: Study, name: str) -> set[str]:
    """The unknowns on which a row of the table may depend."""
    if name in study.priors:
        return {name}
    speed = {"growth_rate", "R0", "contact_rate", "latent_period", "infectious_period", "immune_fraction"}
    if name == "final_size":
        watched = ("dispersion", "death_dispersion", "weekday")
        return {other for other in study.priors if other.split("[")[0] not in watched}
    if name in study.fixed or (name == "doubling_time" and "growth_rate" in study.fixed):
        return set()
    if name == "doubling_time" and "growth_rate" in study.priors:
        return {"growth_rate"}
    return speed | {f"q{name[1:]}"} if name.startswith("R[") else speed


def _profiles(engine: Engine, found: Search) -> dict[str, pd.DataFrame]:
    tables = {}
    for name, profile in found.profiles.items():
        table = pd.DataFrame({"value": engine.describe(profile.z).values[name], "loss": profile.rise})
        tables[name] = table[np.isfinite(table["loss"])].reset_index(drop=True)
    return tables
