"""A study made ready to compute with: its grid chosen, its density evaluated in batches, and its solver audited."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

from seirjax.dynamics import fixed
from seirjax.dynamics.equations import total
from seirjax.dynamics.model import Model
from seirjax.dynamics.simulate import final_size, size_from
from seirjax.errors import ComputationError, InputError
from seirjax.inference.course import solve
from seirjax.inference.observation import Reports
from seirjax.inference.prior_draws import PriorTable, tabulate_priors
from seirjax.inference.problem import Grid, Problem, build_problem
from seirjax.runtime.compiling import in_batches, kernel
from seirjax.study.study import Structure, Study

R = TypeVar("R")

BATCH = 256
AUDITED = 64
STEPS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
# Rate × step at which a degree-8 Taylor step is as a rule right to 1e-6, and past which it is unstable.
ACCURATE, STABLE = 0.95, 3.5
LONGEST_DELAY = 512


class Description(NamedTuple):
    """What follows from each of a batch of unknowns. Every array has the batch as its first axis."""

    values: dict[str, Any]  # the unknowns, then what is derived from them
    log_prior: Any  # of z
    log_likelihood: Any
    expected: dict[str, Any]  # by kind of evidence
    pointwise: dict[str, Any]
    daily: Any  # the cases, or prevalence, expected on each day
    infected_share: Any  # of the susceptible, by the last report
    fastest_rate: Any
    solution: Any  # for the audit


def derived(structure: Structure, model: Model) -> dict[str, Any]:
    """The quantities that every result reports beside its unknowns, but for the final size."""
    rate = model.growth_rate
    speeds = {
        "R0": model.R0,
        "growth_rate": rate,
        "contact_rate": model.contact_rate,
        "doubling_time": jnp.log(2) / rate,
    }
    after = model.R0 * (1 - model.immune_fraction) * model.phases()[1][1:]
    return speeds | {f"R[{name}]": after[k] for k, name in enumerate(structure.interventions)}


def _audited_numbers(states: Any) -> jax.Array:
    return jnp.stack([states.R, total(states.I), total(states.E) + 0 * states.R, states.S])


@kernel()
@functools.partial(jax.vmap, in_axes=(None, None, 0))
def _describe(problem: Problem, last_report: int, z: jax.Array) -> Any:
    values, log_jacobian = problem.constrain(z)
    model, states, course, expected, pointwise, log_likelihood = problem.outcome(values)
    days, contacts = model.phases()
    size = jnp.where((days <= problem.grid.days).all(), size_from(model, course.last, contacts[-1]), jnp.nan)
    reports = problem.evidence.get("cases") or problem.evidence["prevalence"]
    assert isinstance(reports, Reports)
    unknowns = {name: values[name] for name in problem.names}
    susceptible = model.population * (1 - model.immune_fraction)
    return Description(
        values=derived(problem.structure, model) | {"final_size": size} | unknowns,
        log_prior=problem.log_priors(values).sum() + log_jacobian,
        log_likelihood=log_likelihood,
        expected=expected,
        pointwise=pointwise,
        daily=reports.daily(values, course),
        infected_share=course.ever_infected[problem.grid.lead + last_report] / susceptible,
        fastest_rate=fixed.fastest_rate(model),
        solution=_audited_numbers(states),
    )


@kernel(1)
@functools.partial(jax.vmap, in_axes=(0, None))
def _reference(model: Model, days: int) -> jax.Array:
    return _audited_numbers(solve(model, days, None))


@kernel()
@functools.partial(jax.vmap, in_axes=(None, 0))
def _fastest_rate(problem: Problem, z: jax.Array) -> jax.Array:
    model = problem.structure.model(problem.constrain(z)[0])
    return jnp.where(model.is_possible(), fixed.fastest_rate(model), jnp.nan)


_final_sizes = kernel()(jax.vmap(final_size))


@dataclasses.dataclass(frozen=True)
class Engine:
    """A study on a grid. Use it in float64."""

    study: Study
    problem: Problem
    priors: PriorTable

    def describe(self, z: np.ndarray) -> Description:
        """Evaluate the rows of `z`. The final size is NaN where an intervention lies beyond the grid."""
        return in_batches(functools.partial(_describe, self._placed, self.study.days), BATCH, np.atleast_2d(z))

    @functools.cached_property
    def _placed(self) -> Problem:
        return jax.device_put(self.problem)

    def named(self, described: Description) -> dict[str, np.ndarray]:
        """The unknowns and all that follows from them, in the order of a result's table."""
        after = [f"R[{name}]" for name in self.study.interventions]
        order = [*self.study.priors, "R0", "growth_rate", "contact_rate", "doubling_time", *after, "final_size"]
        values = {name: described.values[name].copy() for name in order}
        if (late := np.isnan(values["final_size"]) & np.isfinite(described.log_likelihood)).any():

            def sizes(rows: np.ndarray) -> jax.Array:
                return _final_sizes(self.study.models({name: values[name][rows] for name in self.study.priors}))

            values["final_size"][late] = in_batches(sizes, BATCH, np.flatnonzero(late))
        return values

    def error(self, described: Description) -> float:
        """The tuned path's relative error, on the stiffest of these points and an even sample of the rest."""
        rows = np.flatnonzero(np.isfinite(described.log_likelihood))
        rows = rows[np.argsort(-described.fastest_rate[rows])]
        evenly = rows[np.linspace(0, len(rows) - 1, AUDITED // 2).astype(int)]
        rows = np.append(np.resize(rows, AUDITED // 2), evenly)
        models = self.study.models({name: described.values[name][rows] for name in self.study.priors})
        return float(fixed.relative_error(described.solution[rows], _reference(models, self.problem.grid.days)).max())

    def audited(self, compute: Callable[["Engine"], tuple[R, Description]]) -> tuple["Engine", R]:
        """`compute`, rerun with finer steps until the points that it describes pass the audit."""
        engine = self
        while True:
            result, described = compute(engine)
            if (error := engine.error(described)) <= fixed.TOLERANCE:
                return engine, result
            steps = engine.problem.grid.steps
            if steps == STEPS[-1]:
                raise ComputationError(
                    f"Even {steps} steps a day leave a relative error of {error:.1g}: a rate is too fast for daily "
                    "counts. Check the periods and the priors of growth_rate, R0 and q."
                )
            shrink = min(2 * error / fixed.TOLERANCE, 1e5) ** (1 / fixed.DEGREE)
            engine = dataclasses.replace(engine, problem=engine.problem.on(_enough(steps * shrink)))


def _enough(steps: float) -> int:
    return next((each for each in STEPS if each >= steps), STEPS[-1])


def prepare(study: Study, at_least: Grid | None = None, whole_prior: bool = False) -> Engine:
    """Choose a grid for the study: accurate at the centre of its priors, or with `whole_prior` over 99% of them."""
    priors = tabulate_priors(study.priors)
    last = max([*(int(series.until[-1]) for series in study.series.values()), *(each.day for each in study.surveys)])
    daily = all((series.until - series.since == 1).all() for series in study.series.values())
    # Rounded up, so that tomorrow's longer file usually finds its code in the compile cache.
    grid = Grid(days=-(-max(last, study.days) // 8) * 8, lead=_lead(study, priors), steps=1, daily=daily)
    grid = grid.covering(at_least or grid)
    problem = build_problem(study, grid)

    rates = np.asarray(_fastest_rate(problem.on(1), priors.draw(np.random.default_rng(0), 16 * BATCH)))
    if not np.isfinite(rates).any():
        raise InputError(
            "The priors allow no epidemic: the start would infect more people than there are, or needs growth that "
            "they rule out. Check population, reported_fraction, growth_rate and the start."
        )
    usual, high = np.quantile(rates[np.isfinite(rates)], [0.5, 0.99])
    steps = high / ACCURATE if whole_prior else max(usual / ACCURATE, min(high / STABLE, 4 * usual / ACCURATE))
    return Engine(study, problem.on(max(grid.steps, _enough(steps))), priors)


def _lead(study: Study, priors: PriorTable) -> int:
    """The days before day 0 that hold 99.9% of even a long delay, and every survey."""

    def high(name: str) -> float:
        return study.fixed[name] if name in study.fixed else priors.natural_quantile(name, 0.975)

    lead = max([0, *(-survey.day for survey in study.surveys)])
    for name in ("delay", "death_delay"):
        if name in (known := study.fixed | study.priors):
            mean = high(name)
            sd = high(f"{name}_sd") if f"{name}_sd" in known else mean / 2
            if not (longest := stats.gamma.ppf(0.999, (mean / sd) ** 2, scale=sd**2 / mean)) <= LONGEST_DELAY:
                raise InputError(
                    f"The {name} may last over {LONGEST_DELAY} days. Lower its mean, its sd or their priors."
                )
            lead = max(lead, longest + 2)
    return int(-(-lead // 16) * 16)
