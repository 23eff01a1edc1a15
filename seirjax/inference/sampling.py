"""`sample`: the posterior of a study by NUTS, with its diagnostics put into words."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from seirjax.errors import InputError, Notice
from seirjax.inference import cautions
from seirjax.inference.anneal import from_prior, start_cloud
from seirjax.inference.arviz_versions import convergence
from seirjax.inference.engine import Description, Engine, prepare
from seirjax.inference.fitting import Fit
from seirjax.inference.nuts import Chains, run_chains
from seirjax.inference.posterior import Posterior, from_groups, to_dataset
from seirjax.inference.prediction import with_noise
from seirjax.inference.residuals import check_fit
from seirjax.inference.summary import narrowed
from seirjax.runtime.precision import in_float64
from seirjax.runtime.progress import Progress, silent
from seirjax.runtime.seeds import generator
from seirjax.study.study import Study

CAREFUL_ACCEPT = 0.99
PRIOR_DRAWS = 4096


@in_float64
def sample(study: Study, *, near: Fit | None = None, seed: int = 0, progress: Progress = silent) -> Posterior:
    """Sample a study's posterior with NumPyro's NUTS. The same seed gives the same draws.

    Only `fit` searches for rival optima and for signs of a reporting delay. Given its result as `near`, the chains
    start about that optimum, and the posterior keeps those warnings.
    """
    return sample_prepared(prepare(study), near, seed, progress)


def sample_prepared(engine: Engine, near: Fit | None, seed: int, progress: Progress) -> Posterior:
    """`sample`, for a study whose grid is already chosen."""
    study = engine.study
    if study.least_squares:
        raise InputError(
            '"log_cumulative" gives a point estimate only: the residuals of a running total are so correlated that any '
            'interval would be far too narrow. Use fit, or set observation.likelihood = "negative_binomial".'
        )

    def compute(engine: Engine) -> tuple[tuple[Chains, Description], Description]:
        rng, sampler = generator(seed), study.settings.sampler
        cloud = start_cloud(engine, near.draws if near else {}, rng, progress)
        chains = run_chains(engine.problem, cloud, sampler, rng, progress)
        if chains.stats["diverging"].any() and sampler.target_accept < CAREFUL_ACCEPT:
            careful = sampler.model_copy(update={"target_accept": CAREFUL_ACCEPT})
            chains = run_chains(engine.problem, cloud, careful, rng, progress)
        described = engine.describe(chains.z.reshape(-1, len(study.priors)))
        return (chains, described), described

    engine, (chains, described) = engine.audited(compute)
    rng, shape = generator(seed), chains.z.shape[:2]
    draws = engine.named(described)
    by_chain = {name: values.reshape(shape) for name, values in draws.items()}
    r_hat, ess = convergence(by_chain)
    identified = narrowed(engine.named(engine.describe(from_prior(engine, rng, PRIOR_DRAWS).z)), draws)
    verdict = check_fit(engine, described)

    warnings = [*verdict.warnings, *study.warnings]
    if verdict.trusted:
        medians = {name: float(np.median(draws[name])) for name in study.priors}
        bounded = cautions.at_bound(study, draws, 0.02)
        conflicts = [name for name in cautions.beyond_prior(engine, medians) if name not in bounded]
        warnings += _diagnose(chains, *({name: each[name] for name in study.priors} for each in (r_hat, ess)))
        warnings += cautions.not_identified(study, [name for name, known in identified.items() if not known], True)
        warnings += [*bounded.values(), *(cautions.prior_conflict(study, name, medians[name]) for name in conflicts)]
        warnings += cautions.depletion(study, described.infected_share, draws)
        if near:
            warnings += [notice for notice in near.warnings if notice.code in ("delay_suspected", "multiple_optima")]
            identified |= dict.fromkeys(near.disputed, False)
    else:
        identified = dict.fromkeys(identified, False)

    posterior = to_dataset(study, by_chain, {"identified": identified, "r_hat": r_hat, "ess": ess})
    groups = {
        "posterior": posterior.assign_attrs(trusted=int(verdict.trusted), steps_a_day=engine.problem.grid.steps),
        "sample_stats": xr.Dataset({name: (("chain", "draw"), values) for name, values in chains.stats.items()}),
        **_data_groups(study, described, shape, rng),
    }
    coords = {name: posterior[name] for name in ("chain", "draw")}
    groups = {name: group.assign_coords(coords) if "draw" in group.dims else group for name, group in groups.items()}
    return from_groups(study, seed, groups, warnings)


def _data_groups(
    study: Study, described: Description, shape: tuple[int, ...], rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """The data, and for each draw their log likelihood and a replicate."""
    groups: dict[str, dict[str, Any]] = {"observed_data": {}, "log_likelihood": {}, "posterior_predictive": {}}

    def add(
        kind: str, dimension: str, labels: Any, observed: np.ndarray, scores: np.ndarray, replicates: np.ndarray
    ) -> None:
        groups["observed_data"][kind] = xr.DataArray(observed, {dimension: labels}, dimension)
        for group, values in (("log_likelihood", scores), ("posterior_predictive", replicates)):
            groups[group][kind] = xr.DataArray(
                values.reshape(*shape, -1), {dimension: labels}, ("chain", "draw", dimension)
            )

    for kind, (_, until, count) in study.series.items():
        replicates = with_noise(study, kind, described.values, described.expected[kind][:, until], rng)
        dimension = "death_date" if kind == "deaths" else "date"
        add(kind, dimension, study.date(until), count, described.pointwise[kind][:, until], replicates)
    if study.surveys:
        _, positive, tested = np.array(study.surveys).T
        whole = np.ceil(tested).astype(int)
        shares = rng.binomial(whole, described.expected["serology"]) / whole
        add(
            "serology",
            "survey",
            np.arange(1, len(tested) + 1),
            positive / tested,
            described.pointwise["serology"],
            shares,
        )
    return {name: xr.Dataset(variables) for name, variables in groups.items()}


def _diagnose(chains: Chains, r_hat: Mapping[str, float], ess: Mapping[str, float]) -> list[Notice]:
    warnings = []
    if divergent := int(chains.stats["diverging"].sum()):
        message = (
            f"{divergent} of {chains.stats['diverging'].size} draws diverged even with short steps, so part of the "
            "posterior may be missing. Narrow the widest priors, or fix an unknown that the data do not determine."
        )
        warnings.append(Notice("divergences", message))
    worst = max(r_hat, key=lambda name: np.nan_to_num(r_hat[name], nan=np.inf))
    if not r_hat[worst] <= 1.01:
        message = (
            f"The chains disagree on {worst} (R-hat {r_hat[worst]:.3f}, where 1.01 is the limit), so do not rely on "
            "the intervals. Raise sampler.warmup and sampler.draws. If that fails, `seirjax fit` shows any rival fits."
        )
        warnings.append(Notice("high_r_hat", message))
    worst = min(ess, key=lambda name: np.nan_to_num(ess[name]))
    if not ess[worst] >= 400:
        message = (
            f"The draws of {worst} are worth only {ess[worst]:.0f} independent ones, and a 95% interval needs 400. "
            "Raise sampler.draws."
        )
        warnings.append(Notice("low_ess", message))
    return warnings
