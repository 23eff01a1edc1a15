"""A study's density for the user's own optimiser or sampler.

These follow the caller's precision and are not audited. Their step is chosen once, to suit 99% of the priors.
"""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from seirjax.errors import InputError
from seirjax.inference.anneal import from_prior
from seirjax.inference.engine import BATCH, Engine, derived, prepare
from seirjax.runtime.precision import in_float64
from seirjax.study.priors import Prior
from seirjax.study.study import Study

Params = dict[str, Any]


def objective(study: Study, *, priors: bool = True) -> tuple[Callable[[Params], jax.Array], Params]:
    """The loss that `fit` minimises, and a start for it: unconstrained numbers, by name.

    >>> from seirjax import load_study
    >>> study = load_study("france_paper")
    >>> loss, params = objective(study)
    >>> round(float(constrain(study, params)["q[lockdown]"]), 2)
    2.0
    """
    engine = in_float64(prepare)(study, whole_prior=True)
    problem, start = engine.problem, _start(engine)
    weight = float(priors and not study.least_squares)

    @jax.jit
    def loss(params: Params) -> jax.Array:
        return problem.loss(jnp.stack([params[name] for name in problem.names]), weight)

    return loss, {name: jnp.asarray(value, float) for name, value in zip(problem.names, start, strict=True)}


@in_float64
def _start(engine: Engine) -> np.ndarray:
    """The priors' medians or, if together they make no epidemic, the likeliest of some draws."""
    medians = engine.priors.quantiles(0.5)
    if np.isfinite(engine.describe(medians).log_likelihood[0]):
        return medians
    cloud = from_prior(engine, np.random.default_rng(0), BATCH)
    return cloud.z[np.argmax(cloud.log_likelihood)]


def constrain(study: Study, params: Mapping[str, Any]) -> Params:
    """The natural value of each unknown, from the unconstrained `params` of `objective`."""
    if missing := [name for name in study.priors if name not in params]:
        raise InputError(f"params lacks {', '.join(missing)}. Start from those that objective(study) returns.")
    return {name: prior.constrain(params[name])[0] for name, prior in study.priors.items()}


def numpyro_model(study: Study) -> Callable[[], None]:
    """A NumPyro model of no arguments, with a site for each unknown under its name in the study."""
    if study.least_squares:
        raise InputError('"log_cumulative" is not a likelihood. Set observation.likelihood = "negative_binomial".')
    problem = in_float64(prepare)(study, whole_prior=True).problem
    # Compiled apart, so that NumPyro's eager first pass does not run the solver an operation at a time.
    score = jax.jit(lambda values: problem.outcome(problem.fixed | values).log_likelihood)
    follow = jax.jit(lambda values: derived(problem.structure, problem.structure.model(problem.fixed | values)))

    def model() -> None:
        values = {name: _site(name, prior) for name, prior in study.priors.items()}
        for name, value in follow(values).items():
            if name not in values:
                numpyro.deterministic(name, value)
        numpyro.factor("data", score(values))

    return model


def _site(name: str, prior: Prior) -> Any:
    if not prior.cut:
        return numpyro.sample(name, prior.distribution)
    if prior.high is None:
        support = dist.constraints.greater_than(prior.low)
    else:
        support = dist.constraints.interval(prior.low, prior.high)
    value = numpyro.sample(name, dist.ImproperUniform(support, (), ()))
    numpyro.factor(f"prior of {name}", prior.distribution.log_prob(value))
    return value
