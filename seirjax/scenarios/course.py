"""An epidemic followed until no higher peak can come: the one kernel under what-ifs and plans.

A sweep looks as far as its horizon. A decision must also answer for the wave beyond it, and needs derivatives.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from seirjax.dynamics import adaptive, fixed
from seirjax.dynamics.equations import TERM, Rates, State, total
from seirjax.dynamics.march import as_floats
from seirjax.dynamics.model import Model
from seirjax.dynamics.simulate import size_from
from seirjax.dynamics.taylor import coefficients
from seirjax.errors import ComputationError, Notice

Answer = TypeVar("Answer")

MAX_STEPS = 2_000_000
TINY = 1e-280
"""Below this many people, a step's terms underflow and the state no longer moves."""
CHUNK = 32
STRIDES = (1.0, 0.5, 0.25, 0.125)
"""Step lengths, in units of the fastest time scale, tried in turn until the audit passes."""


class Course(NamedTuple):
    """What one model leads to. `peaks` and `peak_days` have an entry for each phase; the last phase never ends."""

    cases: Any
    peaks: Any
    peak_days: Any
    final_size: Any
    last_infected: Any  # E + I at the last switch

    @property
    def peak_infectious(self) -> Any:
        return self.peaks.max(-1)

    @property
    def peak_day(self) -> Any:
        return np.take_along_axis(np.asarray(self.peak_days), np.argmax(self.peaks, -1)[..., None], -1)[..., 0]


class _Walk(NamedTuple):
    steps: Array
    day: Array
    state: State
    peak: Array
    peak_day: Array
    removed: Array  # by the day on which cases are counted


def _polynomial(terms: Any, x: Any) -> Any:
    return functools.reduce(lambda value, lower: value * x + lower, reversed(terms))


def _highest_point(terms: list[Array]) -> Array:
    """Where in [0, 1] a step's polynomial is highest."""
    slope = [k * term for k, term in enumerate(terms)][1:]
    bend = [k * term for k, term in enumerate(slope)][1:]
    # Just after a switch, I can turn twice within a step, so the slopes at the ends do not tell.
    x, height = jnp.zeros_like(terms[0]), terms[0]
    for trial in (0.25, 0.5, 0.75, 1.0):
        there = _polynomial(terms, trial)
        x, height = jnp.where(there > height, trial, x), jnp.maximum(there, height)
    low, high = jnp.maximum(x - 0.25, 0.0), jnp.minimum(x + 0.25, 1.0)
    for _ in range(3):
        curvature = _polynomial(bend, x)
        x = jnp.clip(x - _polynomial(slope, x) / jnp.where(curvature < 0, curvature, -jnp.inf), low, high)
    return x


def _step(walk: _Walk, rates: Rates, length: Array, days: Array) -> _Walk:
    terms = coefficients(TERM, walk.state, rates.scaled(length), fixed.DEGREE)
    infectious = [total(term.I) for term in terms]
    # At a maximum the height does not depend on the place, so the search needs no derivative.
    x = _highest_point(jax.lax.stop_gradient(infectious))
    height = _polynomial(infectious, x)
    higher = height > walk.peak
    counted = (days - walk.day) / jnp.where(length > 0, length, 1.0)
    return _Walk(
        steps=walk.steps + 1,
        day=walk.day + length,
        state=jax.tree.map(lambda *column: _polynomial(column, 1.0), *terms),
        peak=jnp.where(higher, height, walk.peak),
        peak_day=jnp.where(higher, walk.day + x * length, walk.peak_day),
        removed=jnp.where(
            counted >= 0, _polynomial([term.R for term in terms], jnp.minimum(counted, 1.0)), walk.removed
        ),
    )


def _may_rise(model: Model, walk: _Walk, rates: Rates) -> Array:
    """False once I can never again pass `walk.peak`.

    When each case infects fewer than one, no flow out of a stage can ever exceed the largest such flow today.
    """
    S, E, I, _ = walk.state
    flows = [*(people * rates.latent for people in E), *(people * rates.removal for people in I)]
    ceiling = functools.reduce(jnp.maximum, flows) * model.infectious_period
    return (ceiling > TINY) & ((ceiling > walk.peak * (1 + 1e-12)) | _can_grow(model, S, rates))


def _can_grow(model: Model, S: Array, rates: Rates) -> Array:
    return rates.contact * S * model.infectious_period > 1


def follow(model: Model, days: Array, stride: Array, more_contact: Any = 0.0) -> Course:
    """The course of one model, with cases counted on day `days`. Differentiable in forward mode.

    `more_contact` is added to each phase's 1/q: a derivative in it, unlike one in q, is of use at q = ∞.
    """
    switches, contacts = model.phases()
    contacts += more_contact
    longest = jax.lax.stop_gradient(stride / fixed.fastest_rate(model))
    lengths = jnp.diff(switches, prepend=0.0)

    def phase(walk: _Walk, inputs: tuple[Array, Array, Array]) -> tuple[_Walk, tuple[Any, ...]]:
        length, contact, endless = inputs
        rates, start = model.rates(contact), walk.state
        count = jnp.maximum(jnp.ceil(length / longest), 1.0)
        step = jnp.where(endless, longest, length / count)

        def unfinished(walk: _Walk) -> Array:
            more = jnp.where(endless, (walk.day <= days) | _may_rise(model, walk, rates), walk.steps < count)
            return more & (walk.steps < MAX_STEPS)

        walk = walk._replace(steps=jnp.zeros(()), peak=total(start.I), peak_day=walk.day)
        walk = jax.lax.while_loop(unfinished, lambda walk: _step(walk, rates, step, days), walk)
        return walk, (jnp.where(walk.steps < MAX_STEPS, walk.peak, jnp.nan), walk.peak_day, start)

    zero, start = jnp.zeros(()), as_floats(model.initial_state())
    inputs = (jnp.append(lengths, 0.0), contacts, jnp.arange(contacts.size) == lengths.size)
    end, (peaks, peak_days, starts) = jax.lax.scan(phase, _Walk(zero, zero, start, zero, zero, start.R), inputs)
    last = pick(starts, -1)
    # An epidemic that could still grow was lost to underflow. It must not pass for one that was stopped.
    lost = _can_grow(model, end.state.S, model.rates(contacts[-1])) & (total(start.E) + total(start.I) > 0)
    peaks, size = (jnp.where(lost, jnp.nan, x) for x in (peaks, size_from(model, last, contacts[-1])))
    return Course(model.reported_fraction * end.removed, peaks, peak_days, size, total(last.E) + total(last.I))


class Direction(NamedTuple):
    """A way to move a model's interventions: by how much each T, and each 1/q."""

    T: Any
    contacts: Any


def slope(model: Model, days: Array, stride: Array, direction: Direction) -> Course:
    """The derivative of a course along `direction`."""

    def moved(x: Array) -> Course:
        later = with_leaves(model, T=model.T + x * direction.T)
        return follow(later, days, stride, x * jnp.append(0.0, direction.contacts))

    return jax.jvp(moved, (0.0,), (1.0,))[1]


_follow_chunk = jax.jit(jax.vmap(follow, (0, 0, None)))
_slope_chunk = jax.jit(jax.vmap(slope, (0, 0, None, None)))


def follow_all(models: Model, days: Any, stride: float, direction: Direction | None = None) -> Course:
    """The course of each model in a batch or, given a `direction`, its derivative."""
    count = len(models.population)
    # One shape serves any number of draws. A chunk runs as long as its slowest member, so like goes with like.
    last_q = models.q[:, -1] if np.size(models.q) else 1.0
    order = np.argsort(np.asarray(models.R0) * (1 - models.immune_fraction) / last_q)
    chunks = np.pad(order, (0, -count % CHUNK), "edge").reshape(-1, CHUNK)
    days = np.broadcast_to(np.asarray(days, float), count)
    kernel, extra = (_follow_chunk, ()) if direction is None else (_slope_chunk, (direction,))
    parts = [kernel(pick(models, chunk), days[chunk], stride, *extra) for chunk in chunks]
    return jax.tree.map(lambda *columns: np.concatenate(columns)[np.argsort(order)], *parts)


def pick(batch: Any, index: Any) -> Any:
    """Some members of a batch."""
    return jax.tree.map(lambda leaf: leaf[index], batch)


def with_leaves(model: Model, **leaves: Any) -> Model:
    """`replace` without its checks, which a batch would not pass. It sets only arguments that the model has."""
    return jax.tree.map_with_path(lambda path, leaf: leaves.get(path[0].name, leaf), model)


@jax.jit
def _reference(model: Model, days: Array, peak_day: Array) -> Array:
    switches, contacts = model.phases()
    ts = jnp.stack([days, peak_day, switches.max(initial=0.0)])
    order = jnp.argsort(ts)
    states = adaptive.solve(model, ts[order])
    states = pick(states._replace(R=model.initial_state().R + jnp.cumsum(states.R)), jnp.argsort(order))
    size = size_from(model, pick(states, 2), contacts[-1])
    return jnp.stack([model.reported_fraction * states.R[0], total(states.I)[1], size])


def passes_audit(models: Model, days: Any, courses: Course) -> bool:
    """Whether the adaptive solver confirms a batch's courses, at the extremes of each result and a few others."""
    tuned = np.stack([courses.cases, courses.peak_infectious, courses.final_size], -1)
    if not np.isfinite(tuned).all():
        return False
    days, peak_day = np.broadcast_to(np.asarray(days, float), len(tuned)), courses.peak_day
    chosen = np.unique([*tuned.argmin(0), *tuned.argmax(0), *np.linspace(0, len(tuned) - 1, 4, dtype=int)])
    reference = np.array([_reference(pick(models, i), days[i], peak_day[i]) for i in chosen])
    return bool(fixed.relative_error(tuned[chosen], reference).max() <= fixed.TOLERANCE)


def refined(attempt: Callable[[float], Answer | None]) -> Answer:
    """The answer of `attempt` at the longest stride that passes its audit. It returns None for one that fails."""
    for stride in STRIDES:
        if (answer := attempt(stride)) is not None:
            return answer
    raise ComputationError(
        "The fast solver and the adaptive one disagree even at the shortest step. Either a rate is far too fast, or "
        "a release comes long after the epidemic has died out. Check the periods, R0, q and the dates."
    )


def regrowth(where: str, course: Course) -> list[Notice]:
    """A warning if the last wave rises from less than one person, which only a deterministic model can do."""
    share = np.mean((course.last_infected < 0.5) & (course.peaks[:, -1] > 1))
    if share < 0.025:
        return []
    message = (
        f"{where} a wave regrows from a fraction of one infected person. In reality it would need an imported case, "
        "so its date means little."
    )
    return [Notice("regrowth", message)]
