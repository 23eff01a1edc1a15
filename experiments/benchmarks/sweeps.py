"""The contestants in the sweep: confirmed cases on day 180, for unrelated draws of λ, T and q.

Each is timed warm, and checked on the first of the very scenarios that it was timed on.
"""

import ctypes
import functools
import itertools
import os
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from measure import TOLERANCES, cheapest, contest, relative_error, timed
from scipy.integrate import odeint, solve_ivp

N, LATENT, REMOVAL, REPORTED, DAYS = 65e6, 1 / 4, 1.0, 0.5, 180.0
RANGES = {"growth_rate": (0.1, 0.35), "T": (20.0, 80.0), "q": (1.0, 5.0)}
CHECKED = 1000


def draws(count: int) -> np.ndarray:
    """Rows of λ, T and q. A longer run begins with the rows of a shorter one."""
    return np.random.default_rng(0).uniform(*np.array([*RANGES.values()]).T, (count, 3))


def contact_rate(growth_rate: Any) -> Any:
    return (1 + growth_rate / LATENT) * (REMOVAL + growth_rate)


def field(y: Any, contact: Any) -> tuple[Any, ...]:
    S, E, I, _ = y
    infected, onsets, removed = contact * S * I / N, LATENT * E, REMOVAL * I
    return -infected, infected - onsets, onsets - removed, removed


def exact(rows: np.ndarray) -> np.ndarray:
    """The reference: SciPy's DOP853 at 1e-13, on all the rows as one system with each phase scaled to unit time."""
    growth, T, q = rows.T
    y = np.repeat([N - 1, 1, 0, 0], len(rows))

    def slope(t: float, y: np.ndarray, contact: np.ndarray, days: np.ndarray) -> np.ndarray:
        return (days * np.array(field(y.reshape(4, -1), contact))).ravel()

    for phase in (contact_rate(growth), T), (contact_rate(growth) / q, DAYS - T):
        y = solve_ivp(slope, (0, 1), y, "DOP853", [1], args=phase, rtol=1e-13, atol=1e-13).y[:, 0]
    return REPORTED * y.reshape(4, -1)[3]


def race(solve: Callable[[np.ndarray], Any], count: int, repeats: int, note: str) -> dict[str, Any]:
    rows = draws(count)
    found, clock = timed(lambda: np.asarray(solve(rows)), repeats)
    return clock | {"count": count, "error": relative_error(found[:CHECKED], exact(rows[:CHECKED])), "note": note}


def _sweep(axes: Any, **options: Any) -> np.ndarray:
    import seirjax as sj

    sj.configure()
    fixed = {"population": N, "latent_period": 1 / LATENT, "infectious_period": 1 / REMOVAL}
    model = sj.Model(**fixed, reported_fraction=REPORTED, growth_rate=0.225, T=43.2, q=2.5)
    return sj.sweep(model, axes, days=DAYS, outputs=["confirmed"], **options)["confirmed"].to_numpy()


def seirjax(small: bool, dtype: str = "float64") -> dict[str, Any]:
    """The public call, with its checks, its audit and its labelled result."""
    import jax
    import pandas as pd

    def solve(rows: np.ndarray) -> np.ndarray:
        return _sweep(pd.DataFrame(rows, columns=list(RANGES)), dtype=dtype)

    solve(draws(100))
    note = f"{dtype} on {jax.local_device_count()} × {jax.local_devices()[0].device_kind}"
    return race(solve, 100_000 if small else 2_000_000, 1 if small else 3, note)


def grid(small: bool, scale: int = 1) -> dict[str, Any]:
    shape = (250 * scale, 400) if small else (1000 * scale, 2000)
    axes = {name: np.linspace(*RANGES[name], size) for name, size in zip("Tq", shape, strict=True)}
    _sweep({name: values[:10] for name, values in axes.items()})
    found, clock = timed(lambda: _sweep(axes), 1 if small or scale > 1 else 3)
    i, j = np.random.default_rng(0).integers(shape, size=(CHECKED, 2)).T
    error = relative_error(found[i, j], exact(np.stack([np.full(CHECKED, 0.225), axes["T"][i], axes["q"][j]], 1)))
    return clock | {"count": found.size, "error": error, "note": "{:,} × {:,}".format(*shape)}


def _stock() -> tuple[Callable[[np.ndarray], Any], float]:
    """jit(vmap(diffeqsolve)) as diffrax's manual has it, and the loosest tolerance that serves."""
    import diffrax
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)

    def confirmed(row: jax.Array, tolerance: float) -> jax.Array:
        a, T, q = contact_rate(row[0]), row[1], row[2]
        term = diffrax.ODETerm(lambda t, y, args: field(y, jnp.where(t < T, a, a / q)))
        controller = diffrax.PIDController(rtol=tolerance, atol=tolerance, jump_ts=T[None])
        start = (N - 1, 1.0, 0.0, 0.0)
        solution = diffrax.diffeqsolve(term, diffrax.Tsit5(), 0.0, DAYS, 0.1, start, stepsize_controller=controller)
        return REPORTED * solution.ys[3][0]

    solve, truth = jax.jit(jax.vmap(confirmed, (0, None))), exact(rows := draws(CHECKED))
    tolerance = cheapest(TOLERANCES, lambda tolerance: relative_error(solve(rows, tolerance), truth))
    return lambda rows: solve(rows, tolerance), tolerance


def stock(small: bool) -> dict[str, Any]:
    solve, tolerance = _stock()
    count = CHECKED if small else 100_000
    # Of two runs the first compiles, and so the second is the one that counts.
    return race(solve, count, 2, f"Tsit5 at {tolerance:g}, {count:,} at once")


def chunked(small: bool) -> dict[str, Any]:
    solve, tolerance = _stock()

    def at(size: int) -> dict[str, Any]:
        def in_chunks(rows: np.ndarray) -> np.ndarray:
            return np.concatenate([solve(chunk) for chunk in rows.reshape(-1, size, 3)])

        solve(draws(size))
        return race(in_chunks, 4000 if small else 32_000, 2, f"Tsit5 at {tolerance:g}, chunks of {size:,}")

    return min(map(at, [1000] if small else [16, 64, 250, 1000, 4000]), key=lambda found: found["seconds"])


def c(small: bool) -> dict[str, Any]:
    flags = ["-O3", "-march=native", "-ffast-math", "-fopenmp", "-fPIC"]
    if os.uname().machine == "x86_64":
        flags.append("-mprefer-vector-width=512")
    with tempfile.TemporaryDirectory() as folder:
        compiler, source = os.environ.get("CC", "cc"), Path(__file__).with_name("rk4.c")
        subprocess.run([compiler, *flags, "-shared", source, "-o", f"{folder}/rk4.so"], check=True)
        sweep = ctypes.CDLL(f"{folder}/rk4.so").sweep
    array = np.ctypeslib.ndpointer(float, flags="C")
    sweep.argtypes = [ctypes.c_long, *[array] * 3, *[ctypes.c_double] * 4, *[ctypes.c_int] * 2, array]

    def solve(steps: tuple[int, ...], rows: np.ndarray) -> np.ndarray:
        removed = np.empty(len(rows))
        sweep(len(rows), *rows.T.copy(), N, LATENT, REMOVAL, DAYS, *steps, removed)
        return REPORTED * removed

    truth = exact(rows := draws(CHECKED))
    pairs = sorted(itertools.product(range(50, 1500, 25), repeat=2), key=sum)
    steps = cheapest(pairs, lambda steps: relative_error(solve(steps, rows), truth))
    note = "{} steps before T and {} after".format(*steps)
    return race(functools.partial(solve, steps), 100_000 if small else 2_000_000, 3, note)


def scipy(small: bool) -> dict[str, Any]:
    def slope(y: np.ndarray, t: float, contact: float) -> tuple[float, ...]:
        return field(y.tolist(), contact)

    def solve(tolerance: float, rows: np.ndarray) -> list[float]:
        options, found = {"rtol": tolerance, "atol": tolerance, "mxstep": 10_000}, []
        for growth, T, q in rows.tolist():
            y = odeint(slope, [N - 1, 1, 0, 0], [0, T], (contact_rate(growth),), **options)[1]
            found.append(REPORTED * odeint(slope, y, [T, DAYS], (contact_rate(growth) / q,), **options)[1, 3])
        return found

    truth = exact(rows := draws(30 if small else CHECKED))
    tolerance = cheapest(TOLERANCES, lambda tolerance: relative_error(solve(tolerance, rows), truth))
    return race(functools.partial(solve, tolerance), len(rows), 2, f"LSODA at {tolerance:g}")


if __name__ == "__main__":
    variants = {"float32": functools.partial(seirjax, dtype="float32"), "tenfold": functools.partial(grid, scale=10)}
    contest({each.__name__: each for each in (seirjax, grid, stock, chunked, c, scipy)} | variants)
