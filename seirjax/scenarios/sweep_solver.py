"""The sweep's solver: Taylor steps for many points side by side, each point choosing its own step lengths.

The last terms of a step's series measure its error before it is taken. So no step is rejected, a stiff point gets
short steps without being told, and a point's answer does not depend on its neighbours.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from seirjax.dynamics.adaptive import MAX_STEPS
from seirjax.dynamics.equations import TERM, Rates, State, total
from seirjax.dynamics.taylor import coefficients

DEGREE = 10


class Walk(NamedTuple):
    """Where each point has got to. The peak is None when nobody asked for it."""

    state: State
    peak_infectious: Any
    peak_day: Any


def cross(walk: Walk, rates: Rates, start: Array, end: Array, tolerance: Array, burst: int) -> Walk:
    """Carry each point from its day `start` to its day `end`, at constant rates. NaN where the steps run out.

    The loop asks whether all have arrived once in `burst` steps.
    """

    def step(_: Any, carry: tuple[Walk, Array]) -> tuple[Walk, Array]:
        walk, left = carry
        series = coefficients(TERM, walk.state, rates, DEGREE)
        length = jnp.minimum(_step_length(series, tolerance), left)
        state = jax.tree.map(lambda *terms: _polynomial(terms, length), *series)
        if walk.peak_day is not None:
            walk = _higher(walk, [total(term.I) for term in series], end - left, length)
        return walk._replace(state=state), left - length

    def steps(carry: tuple[int, tuple[Walk, Array]]) -> tuple[int, tuple[Walk, Array]]:
        return carry[0] + burst, jax.lax.fori_loop(0, burst, step, carry[1]) if burst > 1 else step(0, carry[1])

    def on_the_way(carry: tuple[int, tuple[Walk, Array]]) -> Array:
        return (carry[0] < MAX_STEPS) & (carry[1][1] > 0).any()

    _, (walk, left) = jax.lax.while_loop(on_the_way, steps, (0, (walk, end - start)))
    return jax.tree.map(lambda leaf: jnp.where(left <= 0, leaf, jnp.nan), walk)


def _polynomial(terms: Sequence[Array], x: Array) -> Array:
    return functools.reduce(lambda value, lower: value * x + lower, reversed(terms))


def _step_length(series: list[State], tolerance: Array) -> Array:
    """The days over which the series' last term stays under `tolerance` times the number of people infectious.

    The control is relative, since a release can regrow an epidemic from a tiny fraction of a person. The term
    before the last has a say too, in case the last is passing through zero.
    """
    now = series[0]
    floor = np.finfo(now.S.dtype).tiny ** 0.8
    allowed = tolerance * jnp.abs(total(now.I) + 1e-3 * total(now.E)) + floor
    last, before = (total([jnp.abs(term) for term in jax.tree.leaves(series[k])]) for k in (DEGREE, DEGREE - 1))
    return jnp.minimum(_root(allowed, last, DEGREE), _root(30 * allowed, before, DEGREE - 1))


def _root(above: Array, below: Array, degree: int) -> Array:
    """(above/below)^(1/degree) to within 7%, at a twentieth of the cost: a float's bits are nearly its logarithm."""
    integer = np.dtype(f"i{above.dtype.itemsize}")
    one = np.ones((), above.dtype).view(integer)
    logarithm = jax.lax.bitcast_convert_type(above, integer) - jax.lax.bitcast_convert_type(below, integer)
    return jax.lax.bitcast_convert_type((logarithm >> 10) * (1024 // degree) + one, above.dtype)


def _higher(walk: Walk, infectious: list[Array], day: Array, length: Array) -> Walk:
    """The peak so far, after a step in which the number infectious follows the series `infectious`."""
    slope = [k * term for k, term in enumerate(infectious)][1:]
    bend = [k * term for k, term in enumerate(slope)][1:]
    precision = np.finfo(length.dtype).eps ** 0.6 * length

    def narrow(search: tuple[Array, Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array, Array]:
        """Newton's method for a zero slope, with bisection whenever it would leave the bracket."""
        count, searching, x, low, high = search
        rise = _polynomial(slope, x)
        low, high = jnp.where(rise > 0, x, low), jnp.where(rise > 0, high, x)
        newton = x - rise / _polynomial(bend, x)
        moved = jnp.where(searching, jnp.where((newton >= low) & (newton <= high), newton, (low + high) / 2), x)
        return count + 1, jnp.abs(moved - x) > precision, moved, low, high

    turns = (slope[0] >= 0) & (_polynomial(slope, length) < 0)
    first = (jnp.asarray(0), turns, jnp.where(turns, length / 2, length), jnp.zeros_like(length), length)
    x = jax.lax.while_loop(lambda search: (search[0] < 50) & search[1].any(), narrow, first)[2]
    height = _polynomial(infectious, x)
    higher = height > walk.peak_infectious
    return Walk(walk.state, jnp.where(higher, height, walk.peak_infectious), jnp.where(higher, day + x, walk.peak_day))
