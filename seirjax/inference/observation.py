"""What the data would be expected to show, and how likely they are given that.

Reports are a chain of small steps: take a daily flow of the epidemic, delay it, keep a share, weigh it by weekday, and
add it up between reports. Everything stays on one axis of days, so data of one length share one compile.
"""

import math
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from seirjax.inference.course import Course
from seirjax.inference.delays import delay_weights, delayed
from seirjax.study.study import WEEKDAYS

Values = Mapping[str, Any]

LEAST_EXPECTED = 1e-30
# Past this the log-gammas cancel to noise, and the law is Poisson for all practical ends.
GREATEST_DISPERSION = 1e8


def log_gamma(x: Any) -> Array:
    """ln Γ(x) for x > 0, to 1e-11, by Stirling's series at x + 6.

    XLA's own, with its derivative, also covers negative x and is ten times the code to compile.

    >>> round(float(jnp.exp(log_gamma(5.0))), 8)
    24.0
    """
    y = x + 6
    u = 1 / y
    v = u * u
    series = u * (1 / 12 - v * (1 / 360 - v * (1 / 1260 - v * (1 / 1680 - v / 1188))))
    shift = jnp.log((x * u) * (1 - 5 * u) * (1 - 4 * u) * (1 - 3 * u) * (1 - 2 * u) * (1 - u))
    return (x - 0.5) * jnp.log(y) - y + math.log(2 * math.pi) / 2 + series - shift


class Reports(eqx.Module):
    """One series of counts. The arrays have an entry for each day from 0."""

    kind: str = eqx.field(static=True)  # "cases", "prevalence" or "deaths"
    likelihood: str = eqx.field(static=True)
    changes: tuple[str, ...] = eqx.field(static=True)  # of the reported fraction
    count: Any
    log_factorial: Any  # of the count
    seen: Any  # whether a report ends on this day
    carried: Any  # whether the day before belongs to the same report; None if every report covers one day
    weekday: Any  # one-hot, or None without weekday effects
    baseline: Any  # for log_cumulative: the total on day 0 that a start with R = 0 leaves out

    def daily(self, values: Values, course: Course) -> Array:
        """The count expected for each single day."""
        flow = {"cases": course.removals, "prevalence": course.infectious, "deaths": course.infections}[self.kind]
        expected = self._delayed(values, flow) * self._share(values)
        if self.weekday is not None:
            effects = jnp.stack([values.get(f"weekday[{day}]", 1.0) for day in WEEKDAYS])
            expected *= (self.weekday * (effects / effects.mean())).sum(1)
        return jnp.maximum(expected, LEAST_EXPECTED)

    def expected(self, values: Values, course: Course) -> Array:
        """The count expected of the report that ends on each day; for log_cumulative, the running total."""
        daily = self.daily(values, course)
        if self.likelihood == "log_cumulative":
            on_day_0 = self._delayed(values, course.removed)[0] * values["reported_fraction"] + self.baseline
            return jnp.maximum(jnp.cumsum(daily.at[0].set(on_day_0)), LEAST_EXPECTED)
        if self.carried is None:
            return daily
        return jax.lax.scan(lambda sum_, day: (sum_ * day[1] + day[0],) * 2, 0 * daily[0], (daily, self.carried))[1]

    def log_likelihood(self, values: Values, expected: Array) -> Array:
        """For each day; zero on those without a report."""
        y, mean = self.count, jnp.where(self.seen, expected, 1.0)
        if self.likelihood == "log_cumulative":
            each = -0.5 * (jnp.log(mean) - jnp.log(jnp.where(self.seen, y, 1.0))) ** 2
        elif self.likelihood == "poisson":
            each = y * jnp.log(mean) - mean - self.log_factorial
        else:
            k = 1 / (1 / values[dispersion_name(self.kind)] + 1 / GREATEST_DISPERSION)
            each = (
                log_gamma(y + k) - log_gamma(k) - self.log_factorial - k * jnp.log1p(mean / k) - y * jnp.log1p(k / mean)
            )
        return jnp.where(self.seen, each, 0.0)

    def _delayed(self, values: Values, flow: Array) -> Array:
        name = "death_delay" if self.kind == "deaths" else "delay"
        if name not in values:
            return flow[-self.count.size :]
        sd = values.get(f"{name}_sd", values[name] / 2)
        return delayed(flow, delay_weights(values[name], sd, flow.size - self.count.size))

    def _share(self, values: Values) -> Any:
        share = values["fatality_ratio" if self.kind == "deaths" else "reported_fraction"]
        for name in self.changes:
            after = jnp.clip(jnp.arange(self.count.size) - values[f"reporting_T[{name}]"], 0, 1)
            share += after * (values[f"reported_fraction[{name}]"] - share)
        return share


def dispersion_name(kind: str) -> str:
    """The name of the dispersion of a kind of report."""
    return "death_dispersion" if kind == "deaths" else "dispersion"


class Surveys(eqx.Module):
    """Serological surveys: binomial counts of the share ever infected."""

    day: Any  # one-hot, on the axis of the course
    positive: Any
    tested: Any
    log_ways: Any  # of choosing the positive among the tested

    def expected(self, values: Values, course: Course) -> Array:
        """The share expected to test positive."""
        return jnp.clip((self.day * course.ever_infected).sum(1) / values["population"], LEAST_EXPECTED, 1 - 1e-7)

    def log_likelihood(self, values: Values, expected: Array) -> Array:
        """For each survey."""
        k, n = self.positive, self.tested
        return self.log_ways + k * jnp.log(expected) + (n - k) * jnp.log1p(-expected)
