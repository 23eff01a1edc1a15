"""Carrying the state from one report to the next, stopping at every intervention on the way.

Both solvers share this walk. They differ only in how they cross a stretch of constant rates.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from seirjax.dynamics.equations import Rates, State
from seirjax.dynamics.model import Model

Advance = Callable[[State, Rates], State]
"""Solves the equations over one unit of time. A stretch's length is folded into its rates, so ∂/∂T flows through it."""

_FEW_SWITCHES = 6


def as_floats(tree: Any) -> Any:
    """Every leaf as an array of the caller's precision."""
    dtype = jnp.result_type(float)
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), tree)


def _stretches(model: Model, ts: Array) -> tuple[Array, Array, Array, Array]:
    """Cut time at the reports and the switches: each stretch's length, its 1/q, whether it follows a report, and
    which stretch ends at each report."""
    days, contacts = model.phases()
    days = jnp.where(days > ts[-1], ts[-1], days)
    # Places are counted rather than found by comparing times later, because T usually falls exactly on a report.
    earlier = ts[:, None] < days
    switch_at = earlier.sum(0) + jnp.arange(days.size)
    report_at = (~earlier).sum(1) + jnp.arange(ts.size)
    stretch = jnp.arange(ts.size + days.size)
    passed = (switch_at < stretch[:, None]).sum(1)
    is_switch = switch_at == stretch[:, None]
    ends_on_switch = is_switch.any(1)
    ends = jnp.where(ends_on_switch, jnp.where(is_switch, days, 0).sum(1), ts[stretch - passed])
    in_force = jnp.where(passed[:, None] == jnp.arange(contacts.size), contacts, 0).sum(1)
    follows_report = jnp.concatenate([jnp.ones(1, bool), ~ends_on_switch[:-1]])
    return jnp.diff(ends, prepend=0.0), in_force, follows_report, report_at


def march(model: Model, ts: Array, advance: Advance, steps: int = 1) -> State:
    """The state at the sorted times `ts`, calling `advance` `steps` times a stretch.

    Its R counts only the removals since the previous time, so that small counts are never differences of totals.
    """
    lengths, contacts, follows_report, report_at = _stretches(model, ts)
    full = model.rates()
    keep = 1.0 - follows_report[:, None] * (jnp.arange(steps) == 0)

    def step(state: State, inputs: tuple[Array, Array, Array]) -> tuple[State, Array]:
        length, contact, kept = inputs
        state = advance(state._replace(R=state.R * kept), full._replace(contact=contact).scaled(length))
        return state, jnp.stack(jax.tree.leaves(state))

    start = as_floats(model.initial_state())
    inputs = (jnp.repeat(lengths / steps, steps), jnp.repeat(full.contact * contacts, steps), keep.ravel())
    _, states = jax.lax.scan(step, start, inputs)
    return jax.tree.unflatten(jax.tree.structure(start), list(_take(states[steps - 1 :: steps], report_at).T))


def _take(rows: Array, kept: Array) -> Array:
    """`rows[kept]`, where `kept` rises and skips a row for each switch.

    The derivative of indexing is a scatter, which stops JAX 0.10 from compiling the caller's loop as one function and
    makes a gradient several times slower. So the usual few switches are skipped by choosing among slices.
    """
    switches, place = len(rows) - len(kept), jnp.arange(len(kept))
    if switches > _FEW_SWITCHES:
        return rows.at[kept].get(unique_indices=True, mode="promise_in_bounds")
    taken = rows[: len(kept)]
    for k in range(1, switches + 1):
        taken = jnp.where((kept == place + k)[:, None], rows[k : k + len(kept)], taken)
    return taken
