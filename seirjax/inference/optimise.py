"""L-BFGS from many starts in one `vmap`. One compile serves the optimum, its curvature and every profile."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from seirjax.inference.engine import in_batches
from seirjax.inference.problem import Problem

STARTS = 32
MOST_ITERATIONS = 300


class Descent(NamedTuple):
    """Where each start ended."""

    z: np.ndarray
    loss: np.ndarray
    gradient: np.ndarray  # along the columns of its basis
    history: np.ndarray  # the loss at each iteration, then NaN


@jax.jit
@functools.partial(jax.vmap, in_axes=(None, None, None, 0, 0, 0))
def _descend(problem: Problem, iterations: int, tolerance: float, start: Any, basis: Any, weights: Any) -> Any:
    def place(x: jax.Array) -> jax.Array:
        return start + (basis * x).sum(1)

    def loss(x: jax.Array) -> jax.Array:
        return problem.loss(place(x), weights)

    solver = optax.lbfgs(linesearch=optax.scale_by_zoom_linesearch(12, initial_guess_strategy="one"))

    def step(carry: Any) -> Any:
        k, x, value, gradient, state, stalls, history = carry
        update, state = solver.update(gradient, state, x, value=value, grad=gradient, value_fn=loss)
        new_value, new_gradient = optax.tree.get(state, "value"), optax.tree.get(state, "grad")
        better = (new_value <= value) & jnp.isfinite(new_gradient).all()
        stalls = jnp.where(better, jnp.where(value - new_value < tolerance, stalls + 1, 0), 3)
        x, value, gradient = optax.tree.where(better, (x + update, new_value, new_gradient), (x, value, gradient))
        return k + 1, x, value, gradient, state, stalls, jnp.where(jnp.arange(history.size) == k + 1, value, history)

    def unfinished(carry: Any) -> jax.Array:
        k, _, value, _, _, stalls, _ = carry
        return (k < iterations) & (stalls < 3) & jnp.isfinite(value)

    x = jnp.zeros_like(start)
    value, gradient = jax.value_and_grad(loss)(x)
    history = jnp.full(MOST_ITERATIONS + 1, jnp.nan).at[0].set(value)
    _, x, value, gradient, _, _, history = jax.lax.while_loop(
        unfinished, step, (0, x, value, gradient, solver.init(x), 0, history)
    )
    return Descent(place(x), value, gradient, history)  # type: ignore[arg-type]


def descend(
    problem: Problem,
    starts: np.ndarray,
    basis: np.ndarray,
    weights: np.ndarray,
    iterations: int = MOST_ITERATIONS,
    tolerance: float = 1e-9,
) -> Descent:
    """Minimise `problem.loss` from each start, moving along the columns of `basis`.

    A basis that is a root of the covariance makes the loss round; one with a row of zeros holds that unknown still.
    """
    count, size = starts.shape
    rows = starts, np.broadcast_to(basis, (count, size, size)), np.broadcast_to(weights, (count, size))
    return in_batches(functools.partial(_descend, problem, iterations, tolerance), STARTS, *rows)


def curvature(problem: Problem, z: np.ndarray, basis: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The Hessian along the columns of `basis`, from differences of the exact gradient: a compile saved."""
    nudge = 1e-3
    gradients = descend(problem, np.vstack([z + nudge * basis.T, z - nudge * basis.T]), basis, weights, 0).gradient
    ahead, behind = np.split(np.nan_to_num(gradients), 2)
    return (ahead - behind + (ahead - behind).T) / (4 * nudge)
