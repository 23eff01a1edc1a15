"""The contestants on the study `france_reference`: the gradient of its loss, and its posterior.

Samplers are timed from the model's text to the draws, compiling included and imports left out.
"""

import csv
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from measure import TOLERANCES, cheapest, contest, relative_error, timed
from scipy import special, stats
from scipy.integrate import solve_ivp

with (Path(__file__).parents[2] / "data" / "france.csv").open() as file:
    COUNTS = np.diff([int(row[1]) for row in list(csv.reader(file))[1:] if row[0] >= "2020-03-07"])
N, T, DAYS = 65e6, 8, len(COUNTS)
MEDIANS = {"growth_rate": 0.2, "q": 2.0, "reported_fraction": 0.5, "initial_cases": 949.0, "dispersion": 10.0}
LOG_SDS = {"growth_rate": 0.5, "q": 0.7, "initial_cases": 1.0, "dispersion": 1.0}
IN_STUDY = {name: "q[lockdown]" if name == "q" else name for name in MEDIANS}
CHAINS, CHECKED = 2, 20

Values = dict[str, Any]


def lengths(small: bool) -> tuple[int, int]:
    """Warm-up and kept draws of each chain."""
    return (100, 100) if small else (1000, 2000)


def field(y: Any, contact: Any) -> tuple[Any, ...]:
    S, E, I, _ = y
    infected = contact * S * I / N
    return -infected, infected - E / 4, E / 4 - I, I


def begin(values: Values) -> tuple[Any, tuple[Any, ...]]:
    """The contact rate, and day 0 on the growing eigenvector."""
    rate, R = values["growth_rate"], values["initial_cases"] / values["reported_fraction"]
    E, I = 4 * (1 + rate) * rate * R, rate * R
    return (1 + 4 * rate) * (1 + rate), (N - E - I - R, E, I, R)


def exact_counts(values: Values) -> np.ndarray:
    """The reference: each day's expected cases, by SciPy's DOP853 at 1e-13."""
    contact, y = begin(values)
    removed = [y[3]]
    for rate, days in (contact, T), (contact / values["q"], DAYS - T):
        ts, tight = np.arange(1, days + 1), {"rtol": 1e-13, "atol": 1e-13}
        path = solve_ivp(lambda t, y, rate: field(y, rate), (0, days), y, "DOP853", ts, args=(rate,), **tight).y
        y, removed = path[:, -1], [*removed, *path[3]]
    return values["reported_fraction"] * np.diff(removed)


def exact_loss(z: np.ndarray) -> float:
    values = dict(zip(MEDIANS, np.exp(z), strict=True)) | {"reported_fraction": special.expit(z[2])}
    size = values["dispersion"]
    density = stats.nbinom.logpmf(COUNTS, size, size / (size + exact_counts(values))).sum()
    density += sum(stats.lognorm.logpdf(values[name], sd, scale=MEDIANS[name]) for name, sd in LOG_SDS.items())
    return -density - stats.beta.logpdf(values["reported_fraction"], 5, 5)


def stock_counts(values: Values, tolerance: Any) -> Any:
    """diffeqsolve as diffrax's manual has it, with its default reverse-mode adjoint."""
    import diffrax
    import jax.numpy as jnp

    contact, start = begin(values)
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, y, args: field(y, jnp.where(t < T, *args))),
        diffrax.Tsit5(),
        t0=0.0,
        t1=DAYS,
        dt0=0.1,
        y0=start,
        args=(contact, contact / values["q"]),
        saveat=diffrax.SaveAt(ts=jnp.arange(DAYS + 1.0)),
        stepsize_controller=diffrax.PIDController(rtol=tolerance, atol=tolerance, jump_ts=jnp.array([float(T)])),
        max_steps=512,
        throw=False,
    )
    return values["reported_fraction"] * jnp.diff(solution.ys[3])


def stock_model(tolerance: Any) -> None:
    import numpyro
    import numpyro.distributions as dist

    priors = {name: dist.LogNormal(np.log(MEDIANS[name]), sd) for name, sd in LOG_SDS.items()}
    values = {name: numpyro.sample(name, priors.get(name, dist.Beta(5, 5))) for name in MEDIANS}
    noise = dist.NegativeBinomial2(stock_counts(values, tolerance), values["dispersion"], validate_args=False)
    numpyro.sample("counts", noise, obs=COUNTS)


def _gradient_race(loss: Callable[[Any, float], Any], tolerances: list[float], small: bool) -> dict[str, Any]:
    """One gradient after another inside a compiled loop, as an optimiser or a sampler calls it."""
    import jax

    centre = np.log(list(MEDIANS.values()))
    centre[2] = special.logit(MEDIANS["reported_fraction"])
    points = centre + 0.1 * np.random.default_rng(0).normal(size=(200 if small else 5000, 5))
    gradients = jax.jit(lambda tolerance: jax.lax.map(lambda z: jax.grad(loss)(z, tolerance), points))
    differences = [[exact_loss(z + h) - exact_loss(z - h) for h in 1e-5 * np.eye(5)] for z in points[:3]]
    truth = np.array(differences) / 2e-5

    def error(tolerance: float) -> float:
        wrong = np.linalg.norm(gradients(tolerance)[:3] - truth, axis=1) / np.linalg.norm(truth, axis=1)
        return float(wrong.max())

    tolerance = cheapest(tolerances, error)
    _, clock = timed(lambda: gradients(tolerance).block_until_ready(), 2 if small else 40)
    return clock | {
        "count": len(points),
        "error": error(tolerance),
        "note": f"Tsit5 at {tolerance:g}" if tolerance else "",
    }


def gradient(small: bool) -> dict[str, Any]:
    import seirjax as sj

    sj.configure()
    loss, _ = sj.objective(sj.load_study("france_reference"))
    return _gradient_race(lambda z, _: loss(dict(zip(IN_STUDY.values(), z, strict=True))), [0.0], small)


def stock_gradient(small: bool) -> dict[str, Any]:
    import jax
    from numpyro.infer.util import log_density

    import seirjax as sj

    sj.configure()  # the same flags

    def loss(z: jax.Array, tolerance: float) -> jax.Array:
        values = dict(zip(MEDIANS, jax.numpy.exp(z), strict=True)) | {"reported_fraction": jax.nn.sigmoid(z[2])}
        return -log_density(stock_model, (tolerance,), {}, values)[0]

    return _gradient_race(loss, TOLERANCES, small)


def _judged(chains: Values, counts: Callable[[int, Values], Any]) -> dict[str, Any]:
    """The least bulk ESS, the moments that run.py compares, and the error of the counts at some of the draws."""
    import arviz as az
    import xarray as xr

    draws = xr.Dataset({name: (("chain", "draw"), np.asarray(chains[name])) for name in MEDIANS})
    ess = az.ess(draws)
    flat = {name: draws[name].to_numpy().ravel() for name in MEDIANS}
    chosen = np.linspace(0, len(flat["q"]) - 1, CHECKED).astype(int)
    points = {i: {name: values[i] for name, values in flat.items()} for i in chosen}
    return {
        "count": min(float(ess[name]) for name in MEDIANS),
        "error": max(relative_error(counts(i, values), exact_counts(values)) for i, values in points.items()),
        "means": {name: [values.mean(), values.std() / float(ess[name]) ** 0.5] for name, values in flat.items()},
    }


def sample(small: bool) -> dict[str, Any]:
    import seirjax as sj

    sj.configure()
    warmup, draws = lengths(small)
    settings = {"sampler.chains": CHAINS, "sampler.warmup": warmup, "sampler.draws": draws}
    load_study, run = sj.load_study, sj.sample  # these import them
    posterior, clock = timed(lambda: run(load_study("france_reference", overrides=settings)))
    expected = posterior.predict_reports()["expected"].to_numpy()
    chains = {name: posterior.draws[theirs].reshape(CHAINS, -1) for name, theirs in IN_STUDY.items()}
    return clock | _judged(chains, lambda i, _: expected[i])


def stock_sample(small: bool) -> dict[str, Any]:
    """Chains run in turn, since reverse-mode diffeqsolve fails under NumPyro's parallel ones."""
    import diffrax  # noqa: F401
    import jax
    from numpyro.infer import MCMC, NUTS, init_to_median

    jax.config.update("jax_enable_x64", True)
    tolerance, (warmup, draws) = 1e-7, lengths(small)
    options = {"num_chains": CHAINS, "chain_method": "sequential", "progress_bar": False}
    mcmc = MCMC(NUTS(stock_model, init_strategy=init_to_median), num_warmup=warmup, num_samples=draws, **options)

    def run() -> Values:
        mcmc.run(jax.random.key(0), tolerance)
        return jax.device_get(mcmc.get_samples(group_by_chain=True))

    chains, clock = timed(run)
    counts = jax.jit(stock_counts)
    note = f"Tsit5 at {tolerance:g}, NumPyro's default NUTS, chains in turn"
    return clock | _judged(chains, lambda _, values: counts(values, tolerance)) | {"note": note}


def stan(small: bool) -> dict[str, Any]:
    """`seconds_built` has a build that finds the model in Stan's cache in place of the first."""
    import stan

    tolerance, (warmup, draws) = 1e-7, lengths(small)
    program = Path(__file__).with_name("france.stan").read_text(encoding="utf-8")
    data = {"days": DAYS, "T": T, "counts": COUNTS.tolist(), "N": N, "tolerance": tolerance}
    _, first = timed(lambda: stan.build(program, data=data, random_seed=1))
    model, again = timed(lambda: stan.build(program, data=data, random_seed=1))
    options = {"num_chains": CHAINS, "num_warmup": warmup, "num_samples": draws, "init": [MEDIANS] * CHAINS}
    fit, sampling = timed(lambda: model.sample(**options))
    # PyStan interleaves the chains.
    chains = {name: fit[name].reshape(draws, CHAINS).T for name in MEDIANS}
    expected = fit["expected"].reshape(DAYS, draws, CHAINS).T.reshape(-1, DAYS)
    return _judged(chains, lambda i, _: expected[i]) | {
        "seconds": first["seconds"] + sampling["seconds"],
        "seconds_built": again["seconds"] + sampling["seconds"],
        "note": f"RK45 at {tolerance:g}, default NUTS, chains in parallel, {first['seconds']:.0f} s to build",
    }


if __name__ == "__main__":
    contest({each.__name__: each for each in (gradient, stock_gradient, sample, stock_sample, stan)})
