"""How R0 and q move with the assumed periods, which case counts cannot fix."""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from seirjax.dynamics.arguments import POSITIVE, require
from seirjax.errors import ComputationError, InputError
from seirjax.inference.anneal import start_cloud
from seirjax.inference.engine import Description, Engine, prepare
from seirjax.inference.estimate import Estimate
from seirjax.inference.optimise import descend
from seirjax.inference.search import handicapped
from seirjax.runtime.precision import in_float64
from seirjax.runtime.progress import Progress, silent
from seirjax.runtime.seeds import generator
from seirjax.study.study import Study

# Only the latent period is also halved: a shorter infectious period would need finer steps, and a compile of its own.
FACTORS = {"latent_period": (0.5, 1, 1.5), "infectious_period": (1, 2, 4)}


@in_float64
def period_sensitivity(
    study: Study,
    *,
    latent_periods: Sequence[float] | None = None,
    infectious_periods: Sequence[float] | None = None,
    near: Estimate | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> pd.DataFrame:
    """The optimum for each pair of periods: a row of the periods, R0, growth_rate, each q and R, and the loss.

    Left out, the latent period is tried at 0.5, 1 and 1.5 times its value and the infectious period at 1, 2 and 4
    times. A period that the study estimates, or an SIR model's latent period, is not varied. Given a fit or
    posterior as `near`, the search starts from there.
    """
    axes = {}
    for name, given in zip(FACTORS, (latent_periods, infectious_periods), strict=True):
        if study.fixed.get(name):
            axes[name] = [study.fixed[name] * factor for factor in FACTORS[name]] if given is None else list(given)
            require(name, axes[name], POSITIVE)
        elif given is not None:
            raise InputError(f"This study does not fix a {name} above zero, so there is no assumption to vary.")
    points = [dict(zip(axes, map(float, point), strict=True)) for point in itertools.product(*axes.values())]
    base = prepare(study)
    cloud = start_cloud(base, near.draws if near else {}, generator(seed))
    basis, weights = np.linalg.cholesky(cloud.covariance), np.full(len(study.priors), float(not study.least_squares))

    def optimum(engine: Engine) -> tuple[dict[str, float], Description]:
        ends = descend(engine.problem, cloud.z[:: len(cloud.z) // 4], basis, weights, tolerance=1e-6)
        if not np.isfinite(ends.loss.min()):
            raise ComputationError("No fit was found for these periods.")
        best = np.argmin(handicapped(engine, ends, weights))
        described = engine.describe(ends.z[best])
        after = [f"{letter}[{name}]" for name in study.interventions for letter in "qR"]
        known = engine.study.fixed | {name: float(value[0]) for name, value in described.values.items()}
        names = ["latent_period", "infectious_period", "R0", "growth_rate", *after]
        return {name: known[name] for name in names} | {"loss": float(ends.loss[best])}, described

    rows = []
    for done, point in enumerate(points):
        progress("Varying the periods", done, len(points))
        engine = prepare(dataclasses.replace(study, fixed=study.fixed | point), base.problem.grid)
        try:
            rows.append(engine.audited(optimum)[1])
        except ComputationError:
            rows.append(point)  # the row stays, empty
    progress("Varying the periods", len(points), len(points))
    return pd.DataFrame(rows)
