"""`Posterior`: NUTS draws, as a table and as ArviZ data."""

import dataclasses
import functools
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from seirjax.errors import InputError, Notice
from seirjax.inference import arviz_versions
from seirjax.inference.estimate import Estimate
from seirjax.inference.summary import tabulate
from seirjax.study.study import Study


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Posterior(Estimate):
    """The posterior of a study. `parameters["estimate"]` is the median.

    Attributes:
        groups: ArviZ's groups as plain xarray Datasets, the same on every version of ArviZ.
    """

    groups: dict[str, xr.Dataset]

    @functools.cached_property
    def arviz(self) -> Any:
        """What `az.summary` takes. `q[lockdown]` is the variable `q` at `intervention="lockdown"`."""
        return arviz_versions.to_arviz(self.groups)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NetCDF file that `az.from_netcdf` and `Posterior.load` open."""
        xr.DataTree.from_dict(dict(self.groups)).to_netcdf(path, engine="h5netcdf")

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], study: Study, warnings: Iterable[Notice] = (), seed: int = 0
    ) -> "Posterior":
        """The posterior of `study` that `save` wrote."""
        try:
            with xr.open_datatree(path, engine="h5netcdf") as tree:
                groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
            posterior = from_groups(study, seed, groups, list(warnings))
        except (OSError, ValueError, KeyError, IndexError) as error:
            raise InputError(
                f"{path}: not a posterior that seirjax wrote, or damaged ({error}). Sample again."
            ) from None
        if missing := [name for name in study.priors if name not in posterior.parameters.index]:
            raise InputError(f"{path} has no draws of {', '.join(missing)}: the study has changed. Sample again.")
        return posterior


def to_dataset(study: Study, chains: Mapping[str, np.ndarray], about: Mapping[str, Mapping[str, Any]]) -> xr.Dataset:
    """ArviZ's posterior group. `about` gives each name's `identified`, `r_hat` and `ess`, kept as attributes."""
    families: dict[str, list[str]] = {}
    for name in chains:
        families.setdefault(name.partition("[")[0] + "[" * ("[" in name), []).append(name)
    variables: dict[str, Any] = {}
    count = next(iter(chains.values())).shape
    coords: dict[str, Any] = {"chain": np.arange(count[0]), "draw": np.arange(count[1])}
    for family, names in families.items():
        attrs = {key: np.array([float(values[name]) for name in names]) for key, values in about.items()}
        attrs["row"] = np.array([list(chains).index(name) for name in names])
        if not family.endswith("["):
            variables[family] = (("chain", "draw"), chains[family], attrs)
            continue
        stem, labels = family[:-1], [name[len(family) : -1] for name in names]
        dimension = "intervention" if labels == list(study.interventions) else f"{stem}_name"
        coords[dimension] = labels
        values = np.stack([chains[name] for name in names], -1)
        variables[f"{stem}_after" if stem in chains else stem] = (("chain", "draw", dimension), values, attrs)
    return xr.Dataset(variables, coords)


def from_groups(study: Study, seed: int, groups: dict[str, xr.Dataset], warnings: list[Notice]) -> Posterior:
    """The `Posterior` that these groups hold."""
    rows: list[tuple[Any, ...]] = []
    for variable, values in groups["posterior"].items():
        stem = str(variable).removesuffix("_after")
        named = [f"{stem}[{label}]" for label in values[values.dims[2]].to_numpy()] if values.ndim > 2 else [stem]
        about = (np.atleast_1d(values.attrs[key]) for key in ("row", "identified", "r_hat", "ess"))
        rows += zip(*about, named, values.to_numpy().reshape(-1, len(named)).T, strict=True)
    _, identified, r_hat, ess, names, columns = zip(*sorted(rows, key=lambda row: row[0]), strict=True)
    draws = dict(zip(names, columns, strict=True))
    trusted = bool(groups["posterior"].attrs["trusted"])
    medians = {name: float(np.median(values)) for name, values in draws.items()}
    draws = draws if trusted else {}
    table: pd.DataFrame = tabulate(medians, draws, dict(zip(names, map(bool, identified), strict=True)))
    table["r_hat"], table["ess"] = r_hat, np.round(ess)
    return Posterior(study, seed, table, draws, warnings, trusted, groups)
