"""`Forecast`: weekly quantiles for one place."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from seirjax.cases.series import day_text
from seirjax.errors import Notice
from seirjax.forecasting.scores import LEVELS
from seirjax.study.calendar import date_of

INCIDENCE, PREVALENCE = "wk inc case", "wk prevalence"
_NAMED = {"estimate": 0.5, "lower": 0.025, "upper": 0.975}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """The cases to be reported in each of the coming weeks.

    Attributes:
        reference_date: the last day of data, on which the last observed week ends.
        quantiles: a row for each week ahead, by its last day, and a column for each of the hubs' 23 levels.
        history: the observed weeks, by their last day.
        R: by day, how many others a case infects: its median `estimate`, and 95% from `lower` to `upper`.
        method: "laplace" or "nuts" for a bare series; "study" for a study's posterior.
        target: "wk inc case"; or "wk prevalence", the number ill on the week's last day.
    """

    location: str
    reference_date: Any
    quantiles: pd.DataFrame
    history: pd.Series
    R: pd.DataFrame
    warnings: list[Notice]
    method: str
    target: str = INCIDENCE

    def __repr__(self) -> str:
        notes = [f"warning ({code}): {message}" for code, message in self.warnings]
        head = f"Forecast: {self.location}, from {day_text(self.reference_date)}"
        return "\n".join([head, self.weeks.to_string(float_format="{:.0f}".format), *notes])

    @property
    def weeks(self) -> pd.DataFrame:
        """For each week ahead, the median `estimate`, and 95% from `lower` to `upper`."""
        return self.quantiles[list(_NAMED.values())].set_axis(list(_NAMED), axis="columns")

    def hubverse(self) -> pd.DataFrame:
        """The quantiles as the forecast hubs take them, one a row."""
        weeks = len(self.quantiles)
        return pd.DataFrame(
            {
                "reference_date": self.reference_date,
                "target": self.target,
                "horizon": np.arange(1, weeks + 1).repeat(LEVELS.size),
                "target_end_date": self.quantiles.index.repeat(LEVELS.size),
                "location": self.location,
                "output_type": "quantile",
                "output_type_id": np.tile(LEVELS, weeks),
                "value": self.quantiles.to_numpy().ravel(),
            }
        )

    def summary(self) -> dict[str, Any]:
        """The main numbers, as in summary.json."""
        return {
            "reference_date": self.reference_date,
            "target": self.target,
            "method": self.method,
            "last_week": self.history.iloc[-1] if len(self.history) else None,
            "weeks": self.weeks.reset_index().to_dict("records"),
            "R": self.R.iloc[-1].to_dict(),
            "warnings": self.warnings,
        }


def quantile_table(counts: np.ndarray, origin: Any) -> pd.DataFrame:
    """`Forecast.quantiles` from whole counts by draw and week."""
    ends = pd.Index(date_of(7 * np.arange(1, counts.shape[1] + 1), origin), name="target_end_date")
    return pd.DataFrame(np.quantile(counts, LEVELS, axis=0, method="inverted_cdf").T.astype(np.int64), ends, LEVELS)


def R_table(R: np.ndarray, origin: Any) -> pd.DataFrame:
    """`Forecast.R` from values by draw and day, the last on `origin`."""
    days = pd.Index(date_of(np.arange(1 - R.shape[1], 1), origin), name="date")
    return pd.DataFrame(np.quantile(np.sort(R.T), list(_NAMED.values()), axis=1).T, days, list(_NAMED))
