import jax
import numpy as np
import pytest

import seirjax as sj
from seirjax.dynamics import fixed
from seirjax.dynamics.march import as_floats
from tests.dynamics.reference import PAPER, solve, worst_error

TS = np.linspace(0, 240, 25)


@pytest.mark.parametrize("seed", range(12))
def test_the_path_agrees_with_scipy_for_populations_from_ten_to_ten_billion(seed):
    rng = np.random.default_rng(seed)
    N = 10 ** np.linspace(1, 10, 12)[seed]
    latent, infectious, R0 = np.exp(rng.uniform(np.log([0.3, 0.5, 0.7]), np.log([12, 14, 18])))
    T, q = np.sort(rng.uniform(0, 150, 2)), [rng.choice([np.inf, 3.0, 1.5]), rng.uniform(0.6, 2)]
    model = sj.Model(population=N, R0=R0, latent_period=latent, infectious_period=infectious, T=T, q=q)
    expected = solve(TS, N=N, a=R0 / infectious, latent=latent, infectious=infectious, E=[1], I=[0], T=T, q=q)
    assert worst_error(sj.simulate(model, TS), expected) < 1e-6


def test_a_latent_period_of_zero_builds_sir():
    model = sj.Model(population=11e6, contact_rate=3 / 14, latent_period=0, infectious_period=14)
    path = sj.simulate(model, TS)
    assert worst_error(path, solve(TS, N=11e6, a=3 / 14, latent=0, infectious=14, E=[], I=[1])) < 1e-6
    assert not np.any(path.E)


def test_stages_immunity_and_a_given_start_agree_with_scipy():
    model = sj.Model(
        population=1e6, R0=4, latent_period=3, infectious_period=5, latent_stages=3, infectious_stages=2,
        immune_fraction=0.3, initial_exposed=7, initial_infectious=2, T=30, q=2,
    )  # fmt: skip
    rest = {"N": 1e6, "a": 0.8, "latent": 3, "infectious": 5, "E": [7, 0, 0], "I": [2, 0], "immune": 0.3}
    assert worst_error(sj.simulate(model, TS), solve(TS, **rest, T=[30], q=[2])) < 1e-6
    assert sj.final_size(model) == pytest.approx(solve([3000], **rest, T=[30], q=[2])[3][0], rel=1e-7)


@pytest.mark.parametrize(
    ("start", "rate", "column", "level"), [("initial_cases", 0.2, "R1", 50), ("initial_infectious", -0.1, "I", 50)]
)
def test_a_start_on_the_eigenvector_is_exponential_from_day_0(start, rate, column, level):
    model = sj.Model(**PAPER | {"population": 1e13, "growth_rate": rate, start: level}, infectious_stages=2)
    ts = np.array([0, 0.5, 10])
    np.testing.assert_allclose(getattr(sj.simulate(model, ts), column), level * np.exp(rate * ts), rtol=1e-8)


@pytest.mark.parametrize(
    ("T", "same_T", "same_q"),
    [([40, 30], [40], [3]), ([30, 30], [30], [3]), ([-5, 30], [0, 30], [2, 3]), ([30, 900], [30], [2])],
    ids=["crossed", "tied", "before day 0", "after the end"],
)
def test_interventions_apply_in_the_order_listed_at_the_running_maximum(T, same_T, same_q):
    expected = solve(TS, N=65e6, a=2.3275, latent=4, infectious=1, E=[1], I=[0], T=same_T, q=same_q)
    model = sj.Model(population=65e6, R0=2.3275, latent_period=4, infectious_period=1, T=T, q=[2, 3])
    assert worst_error(sj.simulate(model, TS), expected) < 1e-6


def test_times_come_in_any_order_and_shape():
    model, ts = sj.Model(**PAPER, T=43.2, q=2.5), np.array([[80, 0], [43.2, 80]])
    np.testing.assert_allclose(sj.simulate(model, ts).R1, [[47232.5596, 0], [5438.4771, 47232.5596]], rtol=1e-8)


def test_float32_keeps_the_papers_example_within_a_ten_thousandth():
    with jax.enable_x64(False):
        model = sj.Model(**PAPER, T=43.2, q=2.5)
        path, size = sj.simulate(model, TS), sj.final_size(model)
    assert path.I.dtype == np.float32
    expected = solve(TS, N=65e6, a=2.3275, latent=4, infectious=1, E=[1], I=[0], T=[43.2], q=[2.5])
    assert worst_error(path, expected) < 1e-4
    assert float(size) == pytest.approx(214990.37, rel=1e-4)


def test_the_tuned_path_converges_at_its_order():
    model = as_floats(sj.Model(**PAPER, T=43.2, q=2.5))
    ts = np.arange(1.0, 81)
    exact = solve(ts, N=65e6, a=2.3275, latent=4, infectious=1, E=[1], I=[0], T=[43.2], q=[2.5])[2]
    coarse, fine = (np.abs(jax.jit(fixed.solve, static_argnums=2)(model, ts, n).I[0] / exact - 1).max() for n in (1, 2))
    assert fine < 1e-6
    assert coarse / fine > 2**fixed.DEGREE / 2


@pytest.mark.parametrize("ts", [[-1, 2], [np.nan], ["soon"], [1e9]])
def test_times_that_are_not_days_from_0_are_refused(ts):
    with pytest.raises(sj.InputError, match=r"ts|days"):
        sj.simulate(sj.Model(**PAPER), ts)
