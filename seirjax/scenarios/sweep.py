"""`sweep`: the outcomes of many epidemics, as a labelled array."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from seirjax import limits
from seirjax.dynamics.arguments import NOT_NEGATIVE, require
from seirjax.errors import InputError, suggest
from seirjax.runtime.cluster import map_chunks
from seirjax.runtime.progress import Progress, silent
from seirjax.scenarios.sweep_chunk import PRECISIONS, Settings, solve_chunk
from seirjax.scenarios.sweep_points import Axes, Points, lay_out

OUTPUTS = {
    "confirmed": {"long_name": "confirmed cases by the last day", "units": "people"},
    "final_size": {"long_name": "everyone ever infected", "units": "people"},
    "peak_infectious": {"long_name": "most people infectious at once", "units": "people"},
    "peak_day": {"long_name": "day on which most people are infectious"},
}

CHUNK_POINTS = 2**20


def sweep(
    model: Any,
    axes: Axes,
    *,
    days: float = 180,
    outputs: Sequence[str] = tuple(OUTPUTS),
    dtype: str = "float64",
    scheduler: Any = None,
    progress: Progress = silent,
) -> xr.Dataset:
    """The outcomes of `model` at every combination of the values in `axes`."""
    settings = _settings(days, outputs, dtype)
    points = lay_out(model, axes)
    total = math.prod(points.shape)
    limits.require_within(total, limits.SWEEP_POINTS, "points in memory", "Use fewer, or write them to a store.")
    regions = list(points.regions(points.chunk_shape(CHUNK_POINTS)))
    arrays = {name: np.empty(points.shape, settings.dtype) for name in settings.outputs}
    done, worst = 0, 0.0
    progress("Sweeping", done, total)
    chunks = map(points.within, regions)
    for index, (found, error) in map_chunks(functools.partial(solve_chunk, settings), chunks, scheduler):
        for name, values in found.items():
            arrays[name][regions[index]] = values
        done, worst = done + values.size, max(worst, error)
        progress("Sweeping", done, total)
    return _labelled(points, settings, arrays).assign_attrs(audited_error=worst)


def _settings(days: Any, outputs: Sequence[str], dtype: Any) -> Settings:
    if np.ndim(days) or np.asarray(days).dtype.kind not in "iuf":
        raise InputError(f"days must be one number, not {days!r}.")
    require("days", float(days), NOT_NEGATIVE)
    limits.require_within(days, limits.DAYS, "days", "final_size gives the end of an epidemic.")
    names = (outputs,) if isinstance(outputs, str) else tuple(dict.fromkeys(outputs))
    for name in names or ("",):
        if name not in OUTPUTS:
            raise InputError(f'A sweep has no output "{name}". {suggest(str(name), OUTPUTS)}')
    if (precision := getattr(dtype, "__name__", str(dtype))) not in PRECISIONS:
        raise InputError(f'dtype must be "float64" or "float32", not {dtype!r}.')
    return Settings(float(days), names, precision)


def _labelled(points: Points, settings: Settings, arrays: dict[str, Any]) -> xr.Dataset:
    dims = [along.name for along in points.dimensions]
    return xr.Dataset(
        {name: (dims, values, OUTPUTS[name]) for name, values in arrays.items()},
        {name: (along.name, values) for along in points.dimensions for name, values in along.coordinates.items()},
        {"days": settings.days},
    )
