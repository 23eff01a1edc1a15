"""The sweep tests' model, and a solution by SciPy that shares no code with seirjax."""

import contextlib
import itertools

import jax
import numpy as np
from scipy.integrate import odeint, solve_ivp

import seirjax as sj

# Each new structure of model or choice of outputs costs seconds of compiling, so most tests share this one.
PAPER = {"population": 65e6, "growth_rate": 0.225, "latent_period": 4, "infectious_period": 1, "T": 43.2, "q": 2.5}
MODEL = sj.Model(**PAPER, reported_fraction=0.5)


def by_scipy(arguments, days=180):
    """The four outputs for these arguments of Model. A growth rate is understood only with one stage a period."""
    given = {"immune_fraction": 0, "latent_stages": 1, "infectious_stages": 1, "T": [], "q": []} | arguments
    N, f = given["population"], given["reported_fraction"]
    latent, infectious = given["latent_period"], given["infectious_period"]
    m, n, rate = int(given["latent_stages"]) * (latent > 0), int(given["infectious_stages"]), given.get("growth_rate")
    R0 = given["R0"] if "R0" in given else (1 + rate * latent) * (1 + rate * infectious)
    leaving = np.array([m / (latent or 1)] * m + [n / infectious] * n)

    def slope(t, y, q):
        flows = np.concatenate([[0, R0 / infectious / q * y[0] * y[1 + m : -1].sum() / N], leaving * y[1:-1], [0]])
        return -np.diff(flows)

    def turn(t, y, q):
        return slope(t, y, q)[1 + m : -1].sum()

    y = np.zeros(m + n + 2)
    y[1] = given.get("initial_exposed", 1)
    if "initial_cases" in given:
        y[1:] = np.array([rate * latent * (1 + rate * infectious), rate * infectious, 1]) * given["initial_cases"] / f
    y[0] = N * (1 - given["immune_fraction"]) - y.sum()

    switches = np.maximum.accumulate(np.maximum(np.atleast_1d(given["T"]), 0))
    peaks, confirmed, cuts = [(y[1 + m : -1].sum(), 0.0)], f * y[-1], [1, *np.atleast_1d(given["q"])]
    for start, end in itertools.pairwise(sorted({0, days, *switches})):
        q = cuts[(switches <= start).sum()]
        path = solve_ivp(slope, (start, end), y, "DOP853", events=turn, args=(q,), rtol=1e-11, atol=1e-50)
        y = path.y[:, -1]
        if end <= days:
            turns = zip([*path.y_events[0], y], [*path.t_events[0], end], strict=True)
            peaks, confirmed = [*peaks, *((state[1 + m : -1].sum(), t) for state, t in turns)], f * y[-1]
    last = odeint(slope, y, [0, 1e6], (cuts[-1],), tfirst=True, rtol=1e-11, atol=1e-20, mxstep=10**5)[-1]
    height, day = max(peaks, key=lambda peak: peak[0])
    return {"confirmed": confirmed, "final_size": last[-1], "peak_infectious": height, "peak_day": day}


def assert_agrees_with_scipy(found, arguments_at, days=180):
    """At every point of a sweep. `arguments_at` turns a point's coordinates into the arguments of Model."""
    for index in np.ndindex(*found.sizes.values()):
        point = found.isel(dict(zip(found.sizes, index, strict=True)))
        place = {name: value.item() for name, value in point.coords.items()}
        exact = by_scipy(arguments_at(place), days)
        for name, value in point.items():
            np.testing.assert_allclose(value, exact[name], rtol=1e-6, err_msg=f"{name} at {place}")


@contextlib.contextmanager
def traces():
    """The names of the functions that JAX traces inside the block."""
    seen = []

    def listen(event, seconds, fun_name=None, **_):
        if event.endswith("jaxpr_trace_duration"):
            seen.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
