"""`Result`: everything that was found out about one study."""

from __future__ import annotations

import dataclasses
import hashlib
from importlib import metadata
from typing import TYPE_CHECKING, Any

import seirjax
from seirjax.errors import InputError, Notice

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from seirjax.inference import Fit, Posterior
    from seirjax.scenarios.what_if_result import WhatIf
    from seirjax.study import Study

FORMAT = 1
_PACKAGES = ("jax", "diffrax", "optax", "numpyro", "arviz", "numpy", "pandas")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A study and what was computed from it. `load_result` reads one from a result folder."""

    study: Study
    fit: Fit | None = None
    posterior: Posterior | None = None
    sweep: xr.Dataset | None = None
    what_if: WhatIf | None = None
    prior_predictive: xr.Dataset | None = None
    sensitivity: pd.DataFrame | None = None
    notices: tuple[Notice, ...] = ()  # about the run itself, such as a part that failed

    def __repr__(self) -> str:
        parts = [name for name, part in vars(self).items() if part is not None and name != "notices"]
        return f"<Result {self.study.title!r}: {', '.join(parts)}>"

    @property
    def estimate(self) -> Fit | Posterior:
        """The posterior, or else the fit."""
        if (estimate := self.posterior or self.fit) is None:
            raise InputError("This result has neither a fit nor a posterior. Make one with `seirjax run`.")
        return estimate

    @property
    def parameters(self) -> pd.DataFrame:
        """The estimate's table, a row for each name."""
        return self.estimate.parameters

    @property
    def warnings(self) -> list[Notice]:
        """The warnings of all the parts, each once."""
        notices = list((self.posterior or self.fit or self.study).warnings)
        if self.fit and self.posterior:  # where both raise a point, the posterior's words stand
            codes = {notice.code for notice in notices}
            notices += [notice for notice in self.fit.warnings if notice.code not in codes]
        return list(dict.fromkeys([*notices, *(self.what_if.warnings if self.what_if else ()), *self.notices]))

    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        return provenance(self.study) | {"parameters": self.parameters.to_dict("index"), "warnings": self.warnings}


def provenance(study: Study | None = None, seed: int | None = None) -> dict[str, Any]:
    """The keys that open every summary.json: the format, the seed, the versions and a hash of the data."""
    versions = {"seirjax": seirjax.__version__} | {name: metadata.version(name) for name in _PACKAGES}
    keys: dict[str, Any] = {"format": FORMAT, "seed": seed, "versions": versions}
    if study is not None:
        data = "".join(text for name, text in sorted(study.files().items()) if name.endswith(".csv"))
        keys |= {"title": study.title, "start": study.start, "data_sha256": hashlib.sha256(data.encode()).hexdigest()}
    return keys
