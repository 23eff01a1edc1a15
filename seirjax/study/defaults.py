"""What a study gets where it is silent. Each default is written into its settings, so a result folder records it."""

import math
from typing import Any

import numpy as np
from scipy import stats

from seirjax.dynamics.arguments import SPEEDS, STARTS
from seirjax.errors import Notice
from seirjax.study.priors import Prior
from seirjax.study.series import Series
from seirjax.study.settings import Settings

PERIODS = {"latent_period": 4.0, "infectious_period": 1.0}
Q = {"between": [0.5, 8]}
DISPERSION = {"between": [1, 300]}
RISING = 0.02, 0.6
RISING_OR_FALLING = -0.2, 0.5
REPORTED_FRACTION = {"dist": "Beta", "args": [5, 5]}
REPORTED_FRACTION_WITH_EVIDENCE = {"between": [0.005, 0.9]}
WEEKDAY = {"between": [0.25, 4]}


def fill(settings: Settings, prevalence: bool, early: Series) -> list[Notice]:
    """Fill in all but the start. `early` holds the counts before the first intervention."""
    model, observation = settings.model, settings.observation
    if all(getattr(model, name) is None for name in SPEEDS):
        pace = _pace(settings)
        low, high = RISING if model.initial_cases is not None or _clearly_rises(early, pace) else RISING_OR_FALLING
        # The top falls only by a root, since slow diseases such as measles make up for it with a high R0.
        model.growth_rate = {"between": [round(low * min(pace, 1), 3), round(high * max(pace, pace**0.5), 2)]}
    if model.reported_fraction is None:
        evidence = settings.serology or settings.deaths
        model.reported_fraction = (
            1 if prevalence else REPORTED_FRACTION_WITH_EVIDENCE if evidence else REPORTED_FRACTION
        )
    for intervention in settings.interventions.values():
        intervention.q = Q if intervention.q is None else intervention.q
    for change in settings.reporting.values():
        if change.reported_fraction is None:
            change.reported_fraction = REPORTED_FRACTION_WITH_EVIDENCE
    if observation.dispersion is None and observation.likelihood == "negative_binomial":
        observation.dispersion = DISPERSION
    if settings.deaths and settings.deaths.dispersion is None:
        settings.deaths.dispersion = DISPERSION

    # The periods stay unwritten, so that a rerun repeats the warning.
    if not (assumed := [name for name in PERIODS if getattr(model, name) is None]):
        return []
    listed = " and ".join(f"{name} = {PERIODS[name]:g}" for name in assumed)
    message = (
        f"Assumed {listed} (days), Bacaër's values for COVID-19 in 2020. R0 and q depend on the periods, and case "
        f"counts cannot tell them. Give your disease's own, for example with --set model.{assumed[0]}=5."
    )
    return [Notice("assumed_periods", message)]


def start(settings: Settings, series: Series, prevalence: bool, read: dict[str, Any]) -> str | None:
    """Give the model a wide prior on its start, about the size of the first counts, and return its name.

    `read` holds the other quantities, each a number or a `Prior`.
    """
    if any(getattr(settings.model, name) is not None for name in STARTS):
        return None
    # The first reports that span a week and hold a few cases; for prevalence, the first that is not zero.
    enough = np.cumsum(series.counts) >= (1 if prevalence else 5)
    enough &= prevalence | (series.until - series.since[0] >= 7)
    last = int(np.argmax(enough)) if enough.any() else len(enough) - 1
    span = series.until[last] - series.since[0]
    level = max(series.counts[: last + 1].sum(), 1) / (1 if prevalence else span)
    days_back = (series.until[last] if prevalence else series.since[0] + span / 2) - _typical(read.get("delay", 0))

    rate = read.get("growth_rate")
    rises = rate is not None and (rate.low is not None and rate.low >= 0 if isinstance(rate, Prior) else rate > 0)
    rates = np.array([0.02, 0.1, 0.4] if rises else [-0.1, 0.4])
    on_day_0 = level * np.exp(np.clip(-rates * days_back, -12, 6))
    if rises and not prevalence:
        name, guesses = "initial_cases", on_day_0 / rates
    else:
        people = on_day_0 * (1 if prevalence else _typical(read["infectious_period"]))
        name, guesses = "initial_infectious", people / _typical(read["reported_fraction"])
    high = min(5 * guesses.max(), _typical(read["population"]) / 2)
    low = min(guesses.min() / 5, high / 100)
    setattr(settings.model, name, {"between": [float(f"{low:.1g}"), float(f"{high:.2g}")]})
    return name


def _typical(quantity: Any) -> float:
    """A number's value, or a rough centre of a prior."""
    if not isinstance(quantity, Prior):
        return float(quantity)
    if quantity.family in ("LogNormal", "LogitNormal") and quantity.args:
        odds = math.exp(min(quantity.args[0], 700))
        return odds if quantity.family == "LogNormal" else odds / (1 + odds)
    z = np.sinh(np.linspace(-4, 4, 2001))
    values, log_slope = quantity.constrain(z)
    log_density = np.nan_to_num(quantity.distribution.log_prob(values) + log_slope, nan=-np.inf)
    return float(values[np.argmax(log_density)])


def _pace(settings: Settings) -> float:
    """How many times shorter a generation is than with the default periods."""
    given = {name: getattr(settings.model, name) for name in PERIODS}
    generation = sum(days if isinstance(days, int | float) else PERIODS[name] for name, days in given.items())
    return min(max(sum(PERIODS.values()) / generation, 0.1), 5) if generation > 0 else 1


def _clearly_rises(early: Series, pace: float) -> bool:
    """Whether the first three weeks, or four generations, leave no doubt that λ > 0."""
    first = early.since < early.since[:1].sum() + 21 / min(pace, 1)
    if first.sum() < 4:
        return False
    since, until, count = (column[first] for column in early)
    rate = (count + 0.5) / (until - since)
    line = stats.linregress((since + until) / 2, np.log(rate))
    # A wave may already be over by then. Two high reports are asked for, since one may be a backlog.
    wave = np.argmax(rate) >= 5 and np.sort(rate)[-2] > 10 * rate[:3].mean()
    return bool(wave or line.slope > RISING[0] * min(pace, 1) + 3 * line.stderr)
