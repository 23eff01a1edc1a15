"""`Study`: a resolved study file, and the models that its unknowns can make."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from seirjax.cases import cases_to_csv
from seirjax.dynamics.arguments import DOMAINS
from seirjax.dynamics.model import Model
from seirjax.errors import InputError, Notice
from seirjax.study import calendar, toml_text
from seirjax.study.priors import Prior
from seirjax.study.series import Series
from seirjax.study.settings import FORMAT, Data, Settings

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


class Structure(NamedTuple):
    """What a study's models share, whatever their numbers."""

    interventions: tuple[str, ...]
    sir: bool
    latent_stages: int
    infectious_stages: int

    def model(self, values: Mapping[str, Any]) -> Model:
        """The model with these values, concrete or traced, by their names in the study."""
        given = {name: values[name] for name in DOMAINS if name in values}
        if self.sir:
            given["latent_period"] = 0
        if self.interventions:
            for letter in "Tq":
                each = [values[f"{letter}[{name}]"] for name in self.interventions]
                given[letter] = each if len(each) > 1 else each[0]
        return Model(**given, latent_stages=self.latent_stages, infectious_stages=self.infectious_stages)


class Survey(NamedTuple):
    """A serological survey: of `tested` people, `positive` had been infected by `day`. Neither need be whole."""

    day: int
    positive: float
    tested: float


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A model with unknowns, and the data that speak about them. `load_study` and `study_from_cases` make one."""

    title: str
    settings: Settings  # the study file, with its defaults filled in
    start: Any  # day 0: a Timestamp, or an integer where the data have only day numbers
    cases: pd.DataFrame
    deaths: pd.DataFrame | None
    series: dict[str, Series]  # "cases" or "prevalence", then perhaps "deaths"
    surveys: tuple[Survey, ...]
    priors: dict[str, Prior]
    fixed: dict[str, float]
    warnings: list[Notice]
    defaulted: frozenset[str]  # the keys of [model] that the study left out, and whose priors were chosen for it

    def __repr__(self) -> str:
        return f"<Study {self.title!r}: {len(self.cases)} reports; unknown {', '.join(self.priors)}>"

    @property
    def days(self) -> int:
        """The last day with a report of cases."""
        return int(self.day(self.cases.index[-1]))

    @property
    def interventions(self) -> tuple[str, ...]:
        """The interventions' names, in order."""
        return tuple(self.settings.interventions)

    @property
    def least_squares(self) -> bool:
        """Whether this is a `log_cumulative` fit, which has a point estimate and no likelihood."""
        return self.settings.observation.likelihood == "log_cumulative"

    @property
    def structure(self) -> Structure:
        model = self.settings.model
        sir = self.fixed.get("latent_period") == 0
        return Structure(self.interventions, sir, model.latent_stages, model.infectious_stages)

    def day(self, date: Any) -> float:
        """The model's day for a date."""
        return calendar.day_of("The date", date, self.start)

    def date(self, days: Any) -> Any:
        """The date of one or many of the model's days."""
        return calendar.date_of(days, self.start)

    def model(self, values: Mapping[str, Any]) -> Model:
        """The model in which the unknowns have these values."""
        if missing := [name for name in self.priors if name not in values and name.split("[")[0] in DOMAINS]:
            raise InputError(f"No value was given for {', '.join(missing)}.")
        return self.structure.model(self.fixed | {name: values[name] for name in self.priors if name in values})

    def models(self, draws: Mapping[str, np.ndarray]) -> Model:
        """One `Model` whose numbers have a leading axis of draws, for `jax.vmap` and `sweep`."""
        values = self.fixed | {name: draws[name] for name in self.priors}
        count = len(next(iter(draws.values())))

        def column(path: Any, first: Any) -> np.ndarray:
            if (name := path[0].name) not in ("T", "q"):
                return np.full(count, values.get(name, first), float)
            each = [np.full(count, values[f"{name}[{which}]"], float) for which in self.interventions]
            return np.stack(each, -1) if np.ndim(first) else each[0]

        return jax.tree_util.tree_map_with_path(column, self.model({name: draws[name][0] for name in self.priors}))

    def files(self) -> dict[str, str]:
        """The text of a study file and its data, by file name, which together rerun this study from any folder."""
        tables: dict[str, Any] = {"format": FORMAT, "title": self.title} | self.settings.model_dump(exclude_none=True)
        tables["data"] = {"file": "cases.csv", "start": calendar.plain(self.start)}
        files = {"cases.csv": cases_to_csv(self.cases)}
        if self.deaths is not None:
            own = {key: value for key, value in tables["deaths"].items() if key not in Data.model_fields}
            tables["deaths"] = {"file": "deaths.csv"} | own
            files["deaths.csv"] = cases_to_csv(self.deaths)
        return {"study.toml": toml_text.dumps(tables)} | files
