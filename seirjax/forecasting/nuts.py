"""The slow posterior, by which the fast one is judged: NumPyro's NUTS on the same density."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
from numpyro.infer.hmc import hmc
from numpyro.infer.util import ParamInfo

from seirjax.errors import Notice
from seirjax.forecasting import walk
from seirjax.forecasting.laplace import Mode
from seirjax.forecasting.walk import Problem

CHAINS, WARMUP = 2, 300


@functools.partial(jax.jit, static_argnames=("steps", "draws"))
def _chain(problem: Problem, mode: Mode, start: Array, key: Array, steps: int, draws: int) -> tuple[Array, Array]:
    # It moves in the coordinates in which the normal approximation is round, so it has little left to learn.
    begin, step = hmc(lambda x: -walk.log_posterior(problem, *mode.spread(x), steps), algo="NUTS")
    unscored = ParamInfo(start, jnp.array(1e30), jnp.zeros_like(start))  # left at the first step; saves a compile
    state = begin(unscored, WARMUP, step_size=0.1, trajectory_length=None, target_accept_prob=0.9, rng_key=key)

    def iterate(state: Any, _: None) -> tuple[Any, tuple[Array, Array]]:
        state = step(state)
        return state, (state.z, state.diverging)

    points, diverging = jax.lax.scan(iterate, state, length=WARMUP + draws)[1]
    return points[WARMUP:], diverging[WARMUP:]


def sample(
    problem: Problem, mode: Mode, steps: int, draws: int, rng: np.random.Generator
) -> tuple[np.ndarray, list[Notice]]:
    """Draws of the exact posterior, as the rows that `mode.spread` takes, and a warning if the chains mixed badly."""
    starts = rng.standard_normal((CHAINS, mode.unknowns.size + 1))
    keys = rng.integers(2**32, size=(CHAINS, 2), dtype=np.uint32)
    chains = [_chain(problem, mode, *begin, steps, draws // CHAINS) for begin in zip(starts, keys, strict=True)]
    points, diverging = (np.stack(part) for part in zip(*chains, strict=True))
    r_hat, ess = split_gelman_rubin(points).max(), effective_sample_size(points).min()
    message = (
        f"The chains mixed badly (R-hat {r_hat:.2f}, least effective sample {ess:.0f}, {diverging.sum()} divergences), "
        "so the intervals are rough. Compare them with another seed's."
    )
    mixed = r_hat < 1.05 and ess > 100 and diverging.mean() < 0.01
    return np.concatenate(points), [] if mixed else [Notice("not_converged", message)]
