"""How many people an epidemic reaches in the end."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


def _curved_part(u: Array) -> Array:
    """u − (1 − e^−u), by its series where the difference would cancel."""
    small = jnp.minimum(u, 0.1)
    series = jnp.zeros_like(u)
    for order in range(11, 1, -1):
        series = 1 / math.factorial(order) - small * series
    return jnp.where(u < 0.1, small**2 * series, u + jnp.expm1(-u))


def _total_hazard(R: ArrayLike, seed: ArrayLike) -> Array:
    """The largest root of u = seed + R (1 − e^−u), where e^−u is a susceptible's chance of escaping for ever."""
    R, seed = jnp.asarray(R, float), jnp.asarray(seed, float)

    def excess(u: Array) -> Array:
        # Written so that neither R near 1 nor a tiny root loses digits.
        return (1 - R) * u + R * _curved_part(u) - seed

    def slope_at(u: Array) -> Array:
        slope = (1 - R) - R * jnp.expm1(-u)
        return jnp.where(slope > 0, slope, 1.0)  # zero only at the double root R = 1, seed = 0

    def newton(_: Any, u: Array) -> Array:
        for _ in range(5):
            u = u - excess(u) / slope_at(u)
        return u

    # 1 − e^−u ≤ 2u/(2 + u) gives a quadratic whose root lies just above ours; from there Newton's method descends.
    half = jax.lax.stop_gradient(1 - R - seed / 2)
    twice_seed = jax.lax.stop_gradient(2 * seed)
    radius = jnp.sqrt(half**2 + twice_seed)
    start = jnp.where(half > 0, twice_seed / (radius + jnp.abs(half)), radius - half)

    def solve_tangent(linear: Any, y: Array) -> Array:
        slope = linear(jnp.ones_like(y))
        return y / jnp.where(slope > 0, slope, 1.0)

    return jax.lax.custom_root(excess, start, lambda f, u: jax.lax.stop_gradient(newton(f, u)), solve_tangent)


def final_share(R0: ArrayLike) -> Array:
    """The share z of a population that an unchecked epidemic infects: 1 − z = exp(−R0 z), and 0 for R0 ≤ 1.

    >>> round(float(final_share(2.3275)), 10)
    0.8671032589
    """
    return -jnp.expm1(-_total_hazard(R0, 0.0))


def remaining_infections(R0: Any, population: Any, susceptible: Any, active: Any) -> Array:
    """The infections still to come if contacts stay as they are. Exact, for any distribution of the periods.

    `R0` is the number in force (R0/q after an intervention). `active` counts the infected by the share of their
    infectious period that lies ahead: E + I when the periods are exponential.

    >>> round(float(remaining_infections(0.5, 1e9, 1e9, 100)), 3)
    100.0
    """
    per_person = R0 / population
    return susceptible * -jnp.expm1(-_total_hazard(per_person * susceptible, per_person * active))
