"""`forecast` for one place, and `forecast_each` for many."""

import dataclasses
import functools
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from seirjax import inference
from seirjax.cases import read_cases
from seirjax.errors import ComputationError, InputError
from seirjax.forecasting.onward import from_estimate
from seirjax.forecasting.recent import Forecaster, require_weeks
from seirjax.forecasting.result import Forecast
from seirjax.forecasting.window import running_total
from seirjax.runtime.cluster import map_chunks
from seirjax.runtime.progress import Progress, silent
from seirjax.study import Study, bundled_studies, load_study

Failure = InputError | ComputationError


class Job(NamedTuple):
    """Forecasts to make from one series: the unit of work that goes to a cluster."""

    location: str
    total: pd.Series
    population: float | None
    origins: tuple[Any, ...]


def forecast(
    source: Any,
    *,
    weeks: int = 4,
    population: float | None = None,
    location: str | None = None,
    method: str | None = None,
    seed: int = 0,
    progress: Progress = silent,
    **model: Any,
) -> Forecast:
    """The cases to be reported in each of the `weeks` after the last day of data.

    Args:
        source: A case table or a data file, whose last eight weeks are fitted with a contact rate that changes
            weekly. Or a study (a `Study`, its file, a bundled name), a `Posterior`, a `Fit` or a loaded `Result`,
            whose posterior is carried forward.
        population: For a bare series, if its table has none.
        location: The place's name in the output.
        method: For a bare series: "laplace" (the default), or "nuts", which is exact and slow.
        model: For a bare series: `latent_period` (4), `infectious_period` (1), `reported_fraction` (0.5),
            `latent_stages` and `infectious_stages`.
    """
    weeks = require_weeks(weeks)
    if isinstance(source, str | os.PathLike) and (source in bundled_studies() or Path(source).suffix == ".toml"):
        source = load_study(source)
    if not isinstance(source, Study | inference.Estimate) and not hasattr(source, "posterior"):
        forecaster = Forecaster.of(weeks, method or "laplace", seed, model)
        name = Path(source).stem if isinstance(source, str | os.PathLike) else "cases"
        cases = case_table(source)
        progress("Forecasting", 0, 1)
        job = job_for(location or name, cases, population)
        return _with_reading_warnings(forecaster(job.total, job.origins[0], job.location, job.population), cases)
    options = {"population": population, "method": method, **model}
    if given := [name for name, value in options.items() if value is not None]:
        raise InputError(f"{given[0]} is for a bare series. A study has its own settings: change it there.")
    estimate = source if isinstance(source, inference.Estimate) else getattr(source, "posterior", None)
    if estimate is None:
        estimate = inference.sample(getattr(source, "study", source), seed=seed, progress=progress)
    return from_estimate(estimate, weeks, location, seed)


def forecast_each(
    regions: Mapping[str, Any],
    *,
    weeks: int = 4,
    populations: Mapping[str, float] | None = None,
    method: str = "laplace",
    seed: int = 0,
    scheduler: Any = None,
    progress: Progress = silent,
    **model: Any,
) -> dict[str, Forecast | Failure]:
    """`forecast` for each case table of `regions`, as `read_groups` gives them, with one compile for all.

    A region that fails has its error in place of a forecast, and stops no other. `scheduler` is a Dask scheduler's
    address or a `Client`.
    """
    forecaster = Forecaster.of(weeks, method, seed, model)
    jobs, failed = jobs_for(regions, populations)
    found: dict[str, Forecast | Failure] = dict(failed)
    for (location, _), made in run_jobs(forecaster, jobs, scheduler, progress).items():
        found[location] = _with_reading_warnings(made, regions[location]) if isinstance(made, Forecast) else made
    return {location: found[location] for location in regions}


def case_table(source: Any) -> pd.DataFrame:
    """`source` if the reader made it, and otherwise what the reader makes of it."""
    is_read = isinstance(source, pd.DataFrame) and "understood" in source.attrs and source.index.name == "date"
    return source if is_read and source.index.is_monotonic_increasing and source.index.is_unique else read_cases(source)


def job_for(location: str, cases: pd.DataFrame, population: float | None) -> Job:
    """The forecast from a table's last day."""
    total = running_total(cases)
    population = cases.attrs.get("population") if population is None else population
    return Job(location, total, population, (total.index[-1],))


def jobs_for(
    regions: Mapping[str, Any], populations: Mapping[str, float] | None
) -> tuple[list[Job], dict[str, InputError]]:
    """A job for each region that can have one, and the errors of the others."""
    jobs, failed = [], {}
    for location, cases in regions.items():
        try:
            if isinstance(cases, InputError):
                raise cases
            jobs.append(job_for(location, case_table(cases), (populations or {}).get(location)))
        except InputError as error:
            failed[location] = error
    return jobs, failed


def run_jobs(
    forecaster: Forecaster, jobs: Iterable[Job], scheduler: Any, progress: Progress
) -> dict[tuple[str, Any], Forecast | Failure]:
    """The outcome for each location and origin, in the order of the jobs."""
    jobs = list(jobs)
    outcomes, done, total = {}, 0, sum(len(job.origins) for job in jobs)
    progress("Forecasting", 0, total)
    for index, made in map_chunks(functools.partial(_work, forecaster), jobs, scheduler):
        outcomes[index], done = made, done + len(made)
        progress("Forecasting", done, total)
    return {key: made for index in sorted(outcomes) for key, made in outcomes[index].items()}


def _work(forecaster: Forecaster, job: Job) -> dict[tuple[str, Any], Forecast | Failure]:
    outcomes: dict[tuple[str, Any], Forecast | Failure] = {}
    for origin in job.origins:
        try:
            outcomes[job.location, origin] = forecaster(job.total, origin, job.location, job.population)
        except (InputError, ComputationError) as error:
            outcomes[job.location, origin] = error
    return outcomes


def _with_reading_warnings(made: Forecast, cases: Any) -> Forecast:
    earlier = getattr(cases, "attrs", {}).get("warnings", [])
    return dataclasses.replace(made, warnings=[*earlier, *made.warnings])
