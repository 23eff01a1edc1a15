"""From a study file's settings and data to a `Study`: every quantity read, checked, and fixed or given a prior."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from seirjax import limits
from seirjax.dynamics import arguments
from seirjax.dynamics.arguments import DOMAINS, FRACTION, POSITIVE, REAL, Domain
from seirjax.errors import InputError, Notice
from seirjax.study import calendar, defaults, refusals
from seirjax.study.priors import Z95, Prior, as_float, read_prior
from seirjax.study.series import Series, natural_start, to_series
from seirjax.study.settings import Delay, Serology, Settings
from seirjax.study.study import WEEKDAYS, Study, Survey

DELAY_SD = Domain(0.25, math.inf, (0.25,), "0.25 days or more")


def resolve(settings: Settings, cases: pd.DataFrame, deaths: pd.DataFrame | None, title: str) -> Study:
    """The study that `settings` describes, for tables already read and cut at `end`."""
    refusals.require_cases(cases)
    warnings: list[Notice] = list(cases.attrs.get("warnings", []))
    start, notes = _start(settings, cases)
    cases = cases.loc[start:]
    refusals.require_cases(cases)
    prevalence = "prevalence" in cases
    counts, revisions = to_series(cases, start)
    series = {"prevalence" if prevalence else "cases": counts}
    warnings += notes + revisions
    if deaths is not None:
        deaths = deaths.loc[start:]
        refusals.require_deaths(deaths, cases)
        series["deaths"], revisions = to_series(deaths, start)
        warnings += [Notice(code, f"Deaths: {message}") for code, message in revisions]
    surveys = tuple(_survey(f"serology.{k}", survey, start) for k, survey in enumerate(settings.serology, 1))
    last = max([*(int(each.until[-1]) for each in series.values()), *(survey.day for survey in surveys)])
    limits.require_within(last, limits.DAYS, "days", "Check the dates, or narrow them with start and end.")

    dates = _dates(settings, start)
    warnings += _after_the_data(dates, int(counts.until[-1]), cases.index[-1])
    first = min((T for name, T in dates.items() if isinstance(T, float) and name[0] == "T"), default=math.inf)
    early = Series(*(column[counts.until <= first + 3] for column in counts))
    left_out = {name for name, value in settings.model if value is None}
    warnings += defaults.fill(settings, prevalence, early)
    read = _quantities(settings, dates)
    if name := defaults.start(settings, counts, prevalence, read):
        read[name] = _quantity(f"model.{name}", getattr(settings.model, name), DOMAINS[name])

    priors = {name: value for name, value in read.items() if isinstance(value, Prior)}
    fixed = {name: value for name, value in read.items() if not isinstance(value, Prior)}
    title, defaulted = settings.title or title, frozenset(left_out & read.keys())
    study = Study(title, settings, start, cases, deaths, series, surveys, priors, fixed, warnings, defaulted)
    refusals.require_sound(study)
    return study


def _start(settings: Settings, cases: pd.DataFrame) -> tuple[Any, list[Notice]]:
    dated = isinstance(cases.index, pd.DatetimeIndex)
    if settings.data.start is not None:
        start = calendar.as_date("data.start", settings.data.start)
        if isinstance(start, pd.Timestamp) != dated:
            raise InputError(f"data.start must be {'a date' if dated else 'a day number'}, like the data's own.")
        return start.normalize() if dated else int(start), []
    given = [(f"interventions.{name}.T", each.T) for name, each in settings.interventions.items()]
    dates = [calendar.as_date(key, T) for key, T in given if not isinstance(T, Mapping)]
    timed = [*(T for _, T in given), *(each.T for each in settings.reporting.values())]
    if dated and any(_counts_days(T) for T in [*timed, *(survey.date for survey in settings.serology)]):
        return cases.index[0], []  # day numbers count from day 0, which must then be the day the user sees
    alike = [date for date in dates if isinstance(date, pd.Timestamp) == dated]
    start, notes = natural_start(cases, min(alike, default=None))
    return start if dated else int(start), notes


def _after_the_data(dates: dict[str, float | Prior], last_day: int, last_date: Any) -> list[Notice]:
    return [
        Notice(
            "after_the_data",
            f"{name} is {T - last_day:g} day(s) after the last report ({calendar.plain(last_date)}), so no count "
            "shows its effect. Check the date and its year.",
        )
        for name, T in dates.items()
        if isinstance(T, float) and last_day < T
    ]


def _counts_days(T: Any) -> bool:
    if isinstance(T, Mapping):
        return not isinstance(ends := T.get("between"), list | tuple) or any(map(_counts_days, ends))
    return not isinstance(calendar.as_date("T", T), pd.Timestamp)


def _quantity(key: str, value: Any, domain: Domain) -> float | Prior:
    if isinstance(value, Mapping):
        return read_prior(key, value, domain)
    arguments.require(key, number := as_float(key, value), domain)
    return number


def _dates(settings: Settings, start: Any) -> dict[str, float | Prior]:
    def day(key: str, value: Any) -> float:
        return calendar.day_of(key, value, start)

    def read(key: str, value: Any) -> float | Prior:
        return read_prior(key, value, REAL, day) if isinstance(value, Mapping) else day(key, value)

    dates = {f"T[{name}]": read(f"interventions.{name}.T", each.T) for name, each in settings.interventions.items()}
    return dates | {
        f"reporting_T[{name}]": read(f"reporting.{name}.T", each.T) for name, each in settings.reporting.items()
    }


def _quantities(settings: Settings, dates: dict[str, float | Prior]) -> dict[str, float | Prior]:
    """Every number of the study, by the name that it has in results."""
    read: dict[str, float | Prior] = {}

    def add(name: str, key: str, value: Any, domain: Domain) -> None:
        if value is not None:
            read[name] = _quantity(key, value, domain)

    def add_delay(name: str, key: str, delay: Delay | None) -> None:
        if delay:
            add(name, f"{key}.mean", delay.mean, POSITIVE)
            add(f"{name}_sd", f"{key}.sd", delay.sd, POSITIVE if isinstance(delay.sd, Mapping) else DELAY_SD)

    for name, value in settings.model:
        if name in DOMAINS:
            add(name, f"model.{name}", defaults.PERIODS.get(name) if value is None else value, DOMAINS[name])
    for name, intervention in settings.interventions.items():
        read[f"T[{name}]"] = dates[f"T[{name}]"]
        add(f"q[{name}]", f"interventions.{name}.q", intervention.q, DOMAINS["q"])
    for name, change in settings.reporting.items():
        read[f"reporting_T[{name}]"] = dates[f"reporting_T[{name}]"]
        add(f"reported_fraction[{name}]", f"reporting.{name}.reported_fraction", change.reported_fraction, FRACTION)
    observation = settings.observation
    if observation.likelihood == "negative_binomial":
        add("dispersion", "observation.dispersion", observation.dispersion, POSITIVE)
    add_delay("delay", "observation.delay", observation.delay)
    # Wednesday is the yardstick: a day on which reports are seldom skipped.
    for weekday in itertools.filterfalse("Wednesday".__eq__, WEEKDAYS if observation.weekday else ()):
        add(f"weekday[{weekday}]", "observation.weekday", defaults.WEEKDAY, POSITIVE)
    if deaths := settings.deaths:
        add("fatality_ratio", "deaths.fatality_ratio", deaths.fatality_ratio, FRACTION)
        add("death_dispersion", "deaths.dispersion", deaths.dispersion, POSITIVE)
        add_delay("death_delay", "deaths.delay", deaths.delay)
    return read


def _survey(key: str, survey: Serology, start: Any) -> Survey:
    day = round(calendar.day_of(f"{key}.date", survey.date, start)) - survey.lag
    counted, estimated = (survey.positive, survey.tested), (survey.share, survey.interval)
    if survey.positive is not None and survey.tested is not None and estimated == (None, None):
        if survey.positive > survey.tested:
            raise InputError(f"{key}: {survey.positive} positive is more than the {survey.tested} tested.")
        return Survey(day, survey.positive, survey.tested)
    if survey.share is None or survey.interval is None or counted != (None, None):
        raise InputError(f"{key}: give either share and interval, or positive and tested.")
    if not 0 < survey.interval[0] < survey.share < survey.interval[1] < 1:
        raise InputError(f"{key}: interval must lie around share, strictly between 0 and 1 (4% is written 0.04).")
    # The simple random sample that would give an interval this wide.
    sd = float(np.diff(special.logit(survey.interval))[0]) / 2 / Z95
    tested = 1 / (sd**2 * survey.share * (1 - survey.share))
    return Survey(day, survey.share * tested, tested)
