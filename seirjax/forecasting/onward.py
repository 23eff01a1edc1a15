"""A forecast from a study: its posterior, carried past the last report."""

import jax
import jax.numpy as jnp
import numpy as np

from seirjax.dynamics import adaptive
from seirjax.dynamics.model import Model
from seirjax.errors import ComputationError, InputError, Notice
from seirjax.forecasting.result import INCIDENCE, PREVALENCE, Forecast, R_table, quantile_table
from seirjax.forecasting.window import weekly_counts
from seirjax.inference.estimate import Estimate
from seirjax.runtime.precision import in_float64
from seirjax.study.calendar import days_of

_R_DRAWS = 1000


@jax.jit
def _reproduction_numbers(models: Model, ts: jax.Array) -> jax.Array:
    def one(model: Model) -> jax.Array:
        days, contacts = model.phases()
        return model.R0 * contacts[(days <= ts[:, None]).sum(1)] * adaptive.solve(model, ts).S / model.population

    return jax.lax.map(one, models)


@in_float64
def from_estimate(estimate: Estimate, weeks: int, location: str | None, seed: int) -> Forecast:
    """The weeks after a study's last report, if contacts follow its interventions and nothing else changes."""
    study, models = estimate.study, estimate.models
    instead = "Or forecast from the data file alone, which lets contacts change every week."
    if not estimate.trusted:
        raise ComputationError(f"{study.title}: the model fits too badly to forecast from. Mend the study. {instead}")
    if models is None:
        raise InputError(f"{study.title}: this fit has no intervals to carry forward. Sample the posterior. {instead}")
    origin = study.cases.index[-1]
    daily = estimate.predict(study.days + 7 * weeks, seed)["observed"].to_numpy()
    by_week = daily[:, -7 * weeks :].reshape(-1, weeks, 7)
    if "prevalence" in study.cases:
        on_week_ends = days_of(study.cases.index, origin) % 7 == 0
        target, counts, history = PREVALENCE, by_week[..., -1], study.cases["prevalence"][on_week_ends]
    else:
        target, counts, history = INCIDENCE, by_week.sum(2), weekly_counts(study.cases["cumulative"], origin)
    some = jax.tree.map(lambda leaf: leaf[:: -(-len(leaf) // _R_DRAWS)], models)
    R = R_table(np.asarray(_reproduction_numbers(some, jnp.arange(study.days + 1.0))), origin)
    message = (
        "This forecast holds only if contacts change at the study's interventions and at no other time, so its "
        "intervals are narrower than real outcomes warrant. A forecast from the data file alone allows for change."
    )
    warnings = [*estimate.warnings, Notice("fixed_contacts", message)]
    quantiles = quantile_table(counts, origin)
    return Forecast(location or study.title, origin, quantiles, history, R, warnings, "study", target)
