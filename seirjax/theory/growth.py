"""The exponential phase: how the growth rate λ, R0 and the compartments' proportions fix one another.

Periods are means in days. A period of k stages is a chain of k equal exponential steps: a gamma law of shape k.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


def reproduction_number(
    growth_rate: Any, latent_period: Any, infectious_period: Any, latent_stages: int = 1, infectious_stages: int = 1
) -> Any:
    """R0 of an outbreak that grows at `growth_rate` a day. With single stages, (1 + λ/b)(1 + λ/c).

    >>> round(float(reproduction_number(0.225, 4, 1)), 4)
    2.3275
    """
    latent = (1 + growth_rate * latent_period / max(latent_stages, 1)) ** latent_stages
    ratio = 1 + growth_rate * infectious_period / infectious_stages
    # A finite sum in place of (1 − ratio^−n)/λ, which is 0/0 at λ = 0.
    return latent * infectious_stages / sum(ratio**-j for j in range(1, infectious_stages + 1))


def growth_rate(
    R0: Any, latent_period: Any, infectious_period: Any, latent_stages: int = 1, infectious_stages: int = 1
) -> Array:
    """λ, a day, of an outbreak in which each case infects `R0` others: the inverse of `reproduction_number`.

    >>> round(float(growth_rate(2.3275, 4, 1)), 4)
    0.225
    """
    if latent_stages <= 1 and infectious_stages == 1:
        L, D = latent_period * latent_stages, infectious_period
        return 2 * (R0 - 1) / (L + D + jnp.sqrt((L - D) ** 2 + 4 * R0 * L * D))

    latent_stage = latent_period / latent_stages if latent_stages else 0.0
    longest_stage = jnp.maximum(latent_stage, infectious_period / infectious_stages)

    # In x = ln(1 + λ × the longest stage), ln R0 is defined everywhere and nearly straight, so Newton's method is safe.
    def excess(x: Array) -> Array:
        rate = jnp.expm1(x) / longest_stage
        return jnp.log(
            reproduction_number(rate, latent_period, infectious_period, latent_stages, infectious_stages) / R0
        )

    def newton(function: Any, start: Array) -> Array:
        def step(_: int, x: Array) -> Array:
            value, slope = jax.jvp(function, (x,), (jnp.ones_like(x),))
            return x - value / slope

        return jax.lax.fori_loop(0, 12, step, start)

    start = jnp.zeros_like(R0 * longest_stage, dtype=jnp.result_type(R0, longest_stage, float))
    root = jax.lax.custom_root(excess, start, newton, lambda linear, y: y / linear(jnp.ones_like(y)))
    return jnp.expm1(root) / longest_stage


def stage_occupancy(
    growth_rate: Any, latent_period: Any, infectious_period: Any, latent_stages: int = 1, infectious_stages: int = 1
) -> tuple[tuple[ArrayLike, ...], tuple[ArrayLike, ...]]:
    """The people in each latent and each infectious stage, on the eigenvector of λ, per person removed a day.

    With single stages these are E = (λ + c)/(bc) and I = 1/c. λ may have either sign.

    >>> stage_occupancy(0.225, 4, 1)
    ((4.9,), (1.0,))
    """
    latent, infectious = latent_period / max(latent_stages, 1), infectious_period / infectious_stages
    I = tuple(infectious * (1 + growth_rate * infectious) ** j for j in reversed(range(infectious_stages)))
    onsets = (1 + growth_rate * infectious) ** infectious_stages
    E = tuple(onsets * latent * (1 + growth_rate * latent) ** j for j in reversed(range(latent_stages)))
    return E, I
