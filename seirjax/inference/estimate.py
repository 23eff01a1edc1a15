"""What a fit and a posterior have in common."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from seirjax.dynamics.model import Model
from seirjax.errors import Notice
from seirjax.inference import prediction
from seirjax.study.study import Study

if TYPE_CHECKING:
    import xarray as xr


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """What the data of a study say about its unknowns.

    Attributes:
        parameters: a row for each unknown and each derived quantity. `lower` and `upper` bound 95%.
        draws: draws of each of those rows, by name. Empty where there are no honest intervals.
        trusted: False if the model fits so badly that no number should be quoted.
    """

    study: Study
    seed: int
    parameters: pd.DataFrame
    draws: dict[str, np.ndarray]
    warnings: list[Notice]
    trusted: bool

    def __repr__(self) -> str:
        table = self.parameters.dropna(axis="columns", how="all").to_string(float_format="{:.4g}".format)
        notes = [f"warning ({code}): {message}" for code, message in self.warnings]
        return "\n".join([f"{type(self).__name__}: {self.study.title}", table, *notes])

    @property
    def model(self) -> Model:
        """The model at the point estimate."""
        return self.study.model(self.parameters["estimate"].to_dict())

    @property
    def models(self) -> Model | None:
        """One `Model` with a leading axis of draws, for `jax.vmap` and `sweep`. None if there are no draws."""
        return self.study.models(self.draws) if self.draws else None

    def predict(self, days: int | None = None, seed: int = 0) -> "xr.Dataset":
        """The counts `expected`, and `observed` with their noise, by draw and date from day 0 to `days`.

        `days` may lie beyond the data. Delay and weekday effects are included.
        """
        return prediction.by_day(self.study, self._points, days, seed)

    def predict_reports(self, seed: int = 0) -> "xr.Dataset":
        """The same for the spans that the study's own reports cover, with the data as `count`."""
        return prediction.by_report(self.study, self._points, seed)

    @property
    def _points(self) -> dict[str, np.ndarray]:
        return self.draws or {name: np.array([value]) for name, value in self.parameters["estimate"].items()}
