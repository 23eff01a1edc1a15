"""Studies that cannot be fitted, each refused with its cause and its remedy."""

import itertools

import pandas as pd

from seirjax import limits
from seirjax.dynamics import arguments
from seirjax.dynamics.arguments import DOMAINS
from seirjax.errors import InputError
from seirjax.study.calendar import plain
from seirjax.study.study import Study


def require_cases(cases: pd.DataFrame) -> None:
    """Refuse a series with too little in it to fit."""
    if len(cases) < 3:
        raise InputError(
            f"Only {len(cases)} reports lie between start and end, and a fit needs at least 3. "
            "Widen the dates, or check the file with `seirjax read`."
        )
    counts = cases["prevalence"] if "prevalence" in cases else cases["cumulative"] - cases["cumulative"].iloc[0]
    if not counts.any():
        raise InputError(
            f"There are no new cases from {plain(cases.index[0])} to {plain(cases.index[-1])}, so there is nothing to "
            "fit. Choose other dates or another column; `seirjax read` shows what was read."
        )
    if "prevalence" in cases and (counts < 0).any():
        raise InputError(f"The prevalence on {plain(counts.idxmin())} is negative. Correct it, or leave it empty.")


def require_deaths(deaths: pd.DataFrame, cases: pd.DataFrame) -> None:
    """Refuse a series of deaths that cannot be one."""
    if len(deaths) < 2 or "cumulative" not in deaths:
        raise InputError("[deaths] needs two or more reports of new or total deaths between start and end.")
    if deaths.equals(cases):
        raise InputError("[deaths] reads the same counts as [data]. Give its own count_column, where or file.")


def require_sound(study: Study) -> None:
    """Refuse settings that contradict one another or the data."""
    sampler = study.settings.sampler
    iterations = sampler.chains * max(sampler.draws, sampler.warmup)
    limits.require_within(iterations, limits.DRAWS, "draws", "Lower sampler.chains, draws or warmup.")
    changes = max(len(study.interventions), len(study.settings.reporting))
    limits.require_within(changes, limits.INTERVENTIONS, "interventions", "Merge neighbouring ones.")
    _require_model(study)
    _require_room(study)
    _require_ordered_dates(study)
    _require_observable(study)


def _require_model(study: Study) -> None:
    given = {name: value for name, value in (study.fixed | study.priors).items() if name in DOMAINS}
    arguments.require_consistent(given)
    for name in ("latent_stages", "infectious_stages"):
        arguments.as_stages(f"model.{name}", getattr(study.settings.model, name))
    if study.structure.sir and "initial_exposed" in given:
        raise InputError("An SIR model (latent_period = 0) has no exposed people. Use model.initial_infectious.")
    rate = study.priors.get("growth_rate")
    if "initial_cases" in given and rate and rate.family == "Normal" and rate.args and rate.args[0] <= 0:
        raise InputError(
            "model.initial_cases needs a growing epidemic, but the prior of growth_rate is centred on a falling one. "
            "Give initial_infectious instead, or leave the start out."
        )
    if not any(name.split("[")[0] in DOMAINS for name in study.priors):
        study.model({})  # every number is known, so the model can check itself
    if not study.priors:
        raise InputError("Every quantity is fixed, so there is nothing to estimate. Give one a prior, or use simulate.")


def _require_room(study: Study) -> None:
    if (population := study.fixed.get("population")) is None:
        return
    most = study.cases["prevalence" if "prevalence" in study.cases else "cumulative"].max()
    if most > population:
        raise InputError(
            f"The data hold {most:,.0f} confirmed cases, more than the population of {population:,.0f}. "
            "Check the population, and the column and kind that `seirjax read` shows."
        )
    room = population * (1 - study.fixed.get("immune_fraction", 0))
    f = 1 if study.settings.reporting else study.fixed.get("reported_fraction", 1)
    if most / f > room:
        raise InputError(
            f"{most:,.0f} confirmed cases with reported_fraction = {f:g} imply {most / f:,.0f} infections, more than "
            f"the {room:,.0f} people who are not immune. Raise reported_fraction, or lower immune_fraction."
        )


def _require_ordered_dates(study: Study) -> None:
    def centre(name: str) -> float | None:
        prior = study.priors.get(name)
        return prior.args[0] if prior and prior.family == "Normal" and prior.args else study.fixed.get(name)

    for table, letter, names in (
        ("interventions", "T", study.interventions),
        ("reporting", "reporting_T", tuple(study.settings.reporting)),
    ):
        days = [(name, day) for name in names if (day := centre(f"{letter}[{name}]")) is not None]
        for name, day in days:
            limits.require_within(abs(day), limits.DAYS, "days", f"Check the date of {table}.{name}.T.")
            if day < 0 and letter == "T":
                raise InputError(
                    f"{table}.{name}.T is {-day:g} days before the start ({plain(study.start)}), so no count shows the "
                    "growth before it. Start earlier, or leave it out to estimate the rate after it."
                )
        for (earlier, before), (later, after) in itertools.pairwise(days):
            if after < before:
                raise InputError(f"{table}.{later} is dated before {table}.{earlier}. List them in order of date.")


def _require_observable(study: Study) -> None:
    observation = study.settings.observation
    if observation.weekday and not isinstance(study.start, pd.Timestamp):
        raise InputError("observation.weekday needs dates, and these data have day numbers. Leave it out.")
    if study.least_squares and "prevalence" in study.cases:
        raise InputError('Prevalence has no running total for "log_cumulative". Use likelihood = "negative_binomial".')
    if study.least_squares and (study.surveys or study.deaths is not None):
        raise InputError(
            '"log_cumulative" is not a likelihood, so serology and deaths cannot be weighed against it. '
            'Use likelihood = "negative_binomial", or leave them out.'
        )
