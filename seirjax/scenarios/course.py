"""An epidemic followed until no higher peak can come: the one kernel under what-ifs and plans.

A sweep looks as far as its horizon. A decision must also answer for the wave beyond it, and needs derivatives.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from seirjax.dynamics import fixed
from seirjax.dynamics.equations import TERM, Rates, State, total
from seirjax.dynamics.model import Model
from seirjax.dynamics.simulate import size_from
from seirjax.dynamics.taylor import coefficients, polynomial
from seirjax.errors import Notice
from seirjax.runtime.compiling import in_batches, kernel

MAX_STEPS = 2_000_000
TINY = 1e-280
"""Below this many people, a step's terms underflow and the state no longer moves."""
CHUNK = 32
WIDTHS = (4, 64, 256)
"""The numbers of phases that the kernel is compiled for. Empty phases make up the rest."""


class Course(NamedTuple):
    """What each model of a batch leads to. The last three have a column for each phase; the last phase never ends."""

    cases: Any
    final_size: Any
    peaks: Any
    peak_days: Any
    infected: Any  # E + I as the phase begins

    @property
    def peak_infectious(self) -> Any:
        return self.peaks.max(-1)

    @property
    def peak_day(self) -> Any:
        return np.take_along_axis(self.peak_days, self.peaks.argmax(-1)[..., None], -1)[..., 0]

    def since(self, phase: int) -> "Course":
        """Without the phases before `phase`."""
        return Course(*(column if column.ndim == 1 else column[:, phase:] for column in self))


class Setting(NamedTuple):
    """A batch of models in the one form that the kernel takes, so that all with the same stages share its compile."""

    model: Model  # the rates alone: no start and no intervention
    start: State
    switches: Any
    contacts: Any  # 1/q in each phase
    fastest: Any  # rate, a day


class _Walk(NamedTuple):
    steps: Array
    day: Array
    state: State
    peak: Array
    peak_day: Array
    removed: Array  # by the day on which cases are counted


def follow(models: Model, days: Any, stride: float, negligible: Any = 0.0) -> Course:
    """The course of each model in a batch, with cases counted on day `days`, in steps of `stride` time scales.

    A last wave that cannot reach `negligible` people is not followed to its peak: the smallest take centuries.
    """
    return follow_setting(setting_of(models), days, stride, negligible)


def follow_setting(setting: Setting, days: Any, stride: float, negligible: Any) -> Course:
    """`follow`, from the kernel's own form."""
    # A chunk runs as long as its slowest member, so like goes with like.
    model = setting.model
    order = np.argsort(model.R0 * setting.contacts[:, -1] * setting.start.S / model.population)
    each = np.ones(len(order))
    lanes = _widened(setting), days * each, stride / setting.fastest, negligible * each
    return pick(in_batches(_follow, CHUNK, pick(lanes, order)), np.argsort(order)).since(-setting.contacts.shape[1])


def slopes(setting: Setting, stride: float, negligible: float, switches: np.ndarray, contacts: np.ndarray) -> Course:
    """The derivative of each course as its switches and its contacts move at these rates, by forward mode.

    A derivative in 1/q, unlike one in q, is of use at q = ∞.
    """
    rates = _widened(setting._replace(switches=switches, contacts=contacts))
    each = np.ones(len(switches))
    lanes = _widened(setting), stride / setting.fastest, negligible * each, rates.switches, rates.contacts
    return in_batches(_slopes, CHUNK, lanes).since(-setting.contacts.shape[1])


def setting_of(models: Model) -> Setting:
    """The kernel's form of a batch."""
    return in_batches(_setting, 16 * CHUNK, models)  # so little work that the calls are the cost


def regrowth(where: str, course: Course) -> list[Notice]:
    """A warning if a wave rises from less than one person, which only a deterministic model can do."""
    died_out = np.maximum.accumulate(course.infected < 0.5, 1)
    if (died_out & (course.peaks > 1)).any(1).mean() < 0.025:
        return []
    message = (
        f"{where} a wave regrows from a fraction of one infected person. In reality it would need an imported case, "
        "so its date means little."
    )
    return [Notice("regrowth", message)]


def pick(batch: Any, index: Any) -> Any:
    """Some members of a batch."""
    return jax.tree.map(lambda leaf: leaf[index], batch)


def with_leaves(model: Model, **leaves: Any) -> Model:
    """`replace` without its checks, which a batch would not pass. It sets only arguments that the model has."""
    return jax.tree.map_with_path(lambda path, leaf: leaves.get(path[0].name, leaf), model)


def _widened(setting: Setting) -> Setting:
    phases = setting.contacts.shape[1]
    empty = np.zeros((len(setting.contacts), min(width for width in WIDTHS if width >= phases) - phases))
    return setting._replace(
        switches=np.hstack([empty, setting.switches]), contacts=np.hstack([empty, setting.contacts])
    )


@kernel()
@jax.vmap
def _setting(model: Model) -> Setting:
    names = ("population", "contact_rate", "latent_period", "infectious_period", "reported_fraction")
    stages = {"latent_stages": max(model.latent_stages, 1), "infectious_stages": model.infectious_stages}
    rates = Model(**{name: getattr(model, name) for name in names}, **stages)
    start = jax.tree.map(lambda people: people + jnp.zeros_like(model.population), model.initial_state())
    return Setting(rates, start, *model.phases(), fixed.fastest_rate(model))


def _course(setting: Setting, days: Array, longest: Array, negligible: Array) -> Course:
    """All the lanes of a chunk step together. One that has finished its phase takes steps of no length."""
    model, zero = setting.model, jnp.zeros_like(longest)

    def phase(walk: _Walk, inputs: tuple[Array, Array, Array]) -> tuple[_Walk, tuple[Any, ...]]:
        end, contact, endless = inputs
        rates, first, start = model.rates(contact), walk.day, walk.state
        # Whole steps and then a remainder, so that a result never jumps as a date moves.
        count = jnp.floor((end - first) / longest) + 1

        def unfinished(walk: _Walk) -> Array:
            watched = _may_rise(model, walk, rates) & (_loose_ceiling(model, walk.state, rates) > negligible)
            more = jnp.where(endless, (walk.day <= days) | watched, walk.steps < count)
            return more & (walk.steps < MAX_STEPS)

        def step(carry: tuple[_Walk, Array]) -> tuple[_Walk, Array]:
            walk, going = carry
            length = jnp.where(endless | (walk.steps + 1 < count), longest, end - walk.day)
            walk = _step(walk, rates, jnp.where(going, length, 0.0), days)._replace(steps=walk.steps + going)
            return walk, going & unfinished(walk)

        walk = walk._replace(steps=zero, peak=total(start.I), peak_day=first)
        walk, _ = jax.lax.while_loop(lambda carry: carry[1].any(), step, (walk, jnp.ones_like(zero, bool)))
        return walk, (jnp.where(walk.steps < MAX_STEPS, walk.peak, jnp.nan), walk.peak_day, start)

    contacts = setting.contacts.T
    inputs = jnp.vstack([setting.switches.T, zero]), contacts, np.arange(len(contacts)) == len(contacts) - 1
    walk = _Walk(zero, zero, setting.start, zero, zero, setting.start.R)
    walk, (peaks, peak_days, starts) = jax.lax.scan(phase, walk, inputs)
    infected = total(starts.E) + total(starts.I)
    # An epidemic that could still grow was lost to underflow. It must not pass for one that was stopped.
    rates = model.rates(contacts[-1])
    lost = (_effective_R(model, walk.state, rates) > 1) & (_ceiling(model, walk.state, rates) <= TINY)
    lost &= infected[0] > 0
    peaks, size = (jnp.where(lost, jnp.nan, x) for x in (peaks, size_from(model, pick(starts, -1), contacts[-1])))
    return Course(model.reported_fraction * walk.removed, size, peaks.T, peak_days.T, infected.T)


@kernel()
def _follow(lanes: tuple[Setting, Array, Array, Array]) -> Course:
    return _course(*lanes)


@kernel()
def _slopes(lanes: tuple[Setting, Array, Array, Array, Array]) -> Course:
    setting, longest, negligible, *rates = lanes

    def moved(switches: Array, contacts: Array) -> Course:
        return _course(setting._replace(switches=switches, contacts=contacts), 0 * longest, longest, negligible)

    return jax.jvp(moved, [setting.switches, setting.contacts], rates)[1]


def _step(walk: _Walk, rates: Rates, length: Array, days: Array) -> _Walk:
    terms = coefficients(TERM, walk.state, rates.scaled(length), fixed.DEGREE)
    infectious = [total(term.I) for term in terms]
    # At a maximum the height does not depend on the place, so the search needs no derivative.
    x = _highest_point(jax.lax.stop_gradient(infectious))
    height = polynomial(infectious, x)
    higher = height > walk.peak
    counted = jnp.where(length > 0, (days - walk.day) / jnp.where(length > 0, length, 1.0), -1.0)
    return walk._replace(
        day=walk.day + length,
        state=jax.tree.map(lambda *column: polynomial(column, 1.0), *terms),
        peak=jnp.where(higher, height, walk.peak),
        peak_day=jnp.where(higher, walk.day + x * length, walk.peak_day),
        removed=jnp.where(
            counted >= 0, polynomial([term.R for term in terms], jnp.minimum(counted, 1.0)), walk.removed
        ),
    )


def _may_rise(model: Model, walk: _Walk, rates: Rates) -> Array:
    """False once I can never again pass `walk.peak`."""
    ceiling = _ceiling(model, walk.state, rates)
    return (ceiling > TINY) & ((ceiling > walk.peak * (1 + 1e-12)) | (_effective_R(model, walk.state, rates) > 1))


def _ceiling(model: Model, state: State, rates: Rates) -> Array:
    """A bound on I once each case infects fewer than one: no flow out of a stage can then pass today's largest."""
    flows = [*(people * rates.latent for people in state.E), *(people * rates.removal for people in state.I)]
    return functools.reduce(jnp.maximum, flows) * model.infectious_period


def _loose_ceiling(model: Model, state: State, rates: Rates) -> Array:
    """A bound on I that holds during growth too, since E + I + S − (N/R0) ln S is conserved."""
    excess = jnp.maximum(_effective_R(model, state, rates) - 1, 0.0)
    return len(state.I) * (total(state.E) + total(state.I) + state.S * excess**2 / 2)


def _effective_R(model: Model, state: State, rates: Rates) -> Array:
    return rates.contact * state.S * model.infectious_period


def _highest_point(terms: list[Array]) -> Array:
    """Where in [0, 1] a step's polynomial is highest."""
    slope = [k * term for k, term in enumerate(terms)][1:]
    bend = [k * term for k, term in enumerate(slope)][1:]
    # Just after a switch, I can turn twice within a step, so the slopes at the ends do not tell.
    x, height = jnp.zeros_like(terms[0]), terms[0]
    for trial in (0.25, 0.5, 0.75, 1.0):
        there = polynomial(terms, trial)
        x, height = jnp.where(there > height, trial, x), jnp.maximum(there, height)
    low, high = jnp.maximum(x - 0.25, 0.0), jnp.minimum(x + 0.25, 1.0)
    for _ in range(3):
        curvature = polynomial(bend, x)
        x = jnp.clip(x - polynomial(slope, x) / jnp.where(curvature < 0, curvature, -jnp.inf), low, high)
    return x
