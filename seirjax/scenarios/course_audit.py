"""The check of the kernel's courses against an adaptive solver on the same equations.

That solver is SciPy's DOP853. For a few dozen models it has finished long before `diffeqsolve` has compiled.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from scipy.integrate import DOP853

from seirjax.dynamics import fixed
from seirjax.dynamics.equations import Rates, State, field, total
from seirjax.dynamics.model import Model
from seirjax.errors import ComputationError
from seirjax.scenarios.course import Course, Setting, follow_setting, pick, setting_of

Answer = TypeVar("Answer")

STRIDES = (1.0, 0.5, 0.25, 0.125)
"""Step lengths, in units of the fastest time scale, tried in turn until the audit passes."""


def passes_audit(models: Model, days: Any, courses: Course) -> bool:
    """Whether the adaptive solver confirms a batch's courses, at the extremes of each result and a few others."""
    tuned = np.stack([courses.cases, courses.peak_infectious, courses.final_size])
    if not np.isfinite(tuned).all():
        return False
    count = tuned.shape[1]
    chosen = np.unique([*tuned.argmin(1), *tuned.argmax(1), *np.linspace(0, count - 1, 4, dtype=int)])
    setting = setting_of(pick(models, chosen))
    times = np.broadcast_to(days, count)[chosen], courses.peak_day[chosen], setting.switches.max(1, initial=0.0)
    states = _state_on(np.concatenate(times), pick(setting, np.tile(np.arange(len(chosen)), 3)))
    counted, peak, last = (pick(states, part) for part in np.arange(3 * len(chosen)).reshape(3, -1))
    # From the last switch the final size is a closed form, which the kernel evaluates without a step.
    size = follow_setting(setting._replace(start=last, switches=0 * setting.switches), 0.0, 1.0, np.inf).final_size
    reference = np.stack([setting.model.reported_fraction * counted.R, total(peak.I), size])
    return bool(fixed.relative_error(tuned[:, chosen], reference).max() <= fixed.TOLERANCE)


def refined(attempt: Callable[[float], Answer | None]) -> Answer:
    """The answer of `attempt` at the longest stride that passes its audit. It returns None for one that fails."""
    for stride in STRIDES:
        if (answer := attempt(stride)) is not None:
            return answer
    raise ComputationError(
        "The fast solver and the adaptive one disagree even at the shortest step. Either a rate is far too fast, or "
        "a release comes long after the epidemic has died out. Check the periods, R0, q and the dates."
    )


def _state_on(days: np.ndarray, setting: Setting) -> State:
    """Each model's state on its own day."""
    ends = np.minimum(np.column_stack([setting.switches, days]), days[:, None])
    state = setting.start
    for lengths, contacts in zip(np.diff(ends, prepend=0.0).T, setting.contacts.T, strict=True):
        if lengths.any():
            state = _advance(state, setting.model.rates(contacts).scaled(lengths))
    return state


def _advance(state: State, rates: Rates) -> State:
    """One unit of time, for all the models as one system. NaN if the solver gives up."""
    leaves, structure = jax.tree.flatten(state)

    def unpacked(y: np.ndarray) -> State:
        return jax.tree.unflatten(structure, y.reshape(len(leaves), -1))

    def packed_field(t: float, y: np.ndarray) -> np.ndarray:
        return np.concatenate(jax.tree.leaves(field(t, unpacked(y), rates)))

    # The control is relative: a release can regrow an epidemic from a tiny fraction of a person.
    solver = DOP853(packed_field, 0.0, np.concatenate(leaves), 1.0, rtol=1e-10, atol=1e-100, first_step=0.05)
    with np.errstate(all="ignore"):
        while solver.status == "running":
            solver.step()
    return unpacked(solver.y if solver.status == "finished" else solver.y * np.nan)
