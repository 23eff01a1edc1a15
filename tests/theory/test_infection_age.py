import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import gamma, norm
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad
from scipy.optimize import brentq

import seirjax as sj
from seirjax import theory
from tests.theory.support import digits, slope, spread

TABLE = [
    (1, "0.2500000", "2.000000"),
    (2, "0.3090170", "2.618034"),
    (4, "0.3490345", "3.312014"),
    (16, "0.3851283", "4.352683"),
]


def exponential(x):
    return jnp.exp(-x / 4)


def lognormal(x):
    return norm.sf(jnp.log(x), 1, 0.8)


@pytest.mark.parametrize(("shape", "rate", "ratio"), TABLE)
def test_only_an_exponential_period_makes_the_ratio_R0(shape, rate, ratio):
    result = theory.age_of_infection(0.5, lambda x: gamma.sf(x, float(shape), scale=4 / shape))
    assert [float(value) for value in result] == [digits(rate), digits("2.000000000"), digits(ratio)]


@pytest.mark.parametrize(("stages", "rate", "ratio"), TABLE[1::2])
def test_a_simulation_with_stages_reproduces_the_table(stages, rate, ratio):
    # One case among so many that the start is forgotten long before anyone runs short of susceptibles.
    model = sj.Model(population=1e30, contact_rate=0.5, latent_period=0, infectious_period=4, infectious_stages=stages)
    path = sj.simulate(model, [90, 91])
    assert float(np.log(path.R[1] / path.R[0])) == digits(rate)
    assert float((path.I + path.R)[0] / path.R[0]) == digits(ratio)
    assert float(model.growth_rate) == digits(rate)


def test_gamma_periods_of_any_shape_and_scale_satisfy_their_laplace_transform():
    R0, mean, shape = spread(3, 24, R0=(0.5, 12), mean=(0.01, 1000), shape=(0.5, 200)).values()

    def solve(R0, mean, shape):
        return theory.age_of_infection(R0 / mean, lambda x: gamma.sf(x, shape, scale=mean / shape))

    result = jax.jit(jax.vmap(solve))(R0, mean, shape)
    transform = (1 + result.growth_rate * mean / shape) ** -shape
    assert_allclose(result.R0, R0, rtol=1e-9)
    assert_allclose(R0 / mean * (1 - transform), result.growth_rate, rtol=1e-8)
    assert_allclose(result.ratio, np.where(R0 > 1, 1 / transform, 1), rtol=1e-7)


def test_varying_contact_and_a_lognormal_period_match_the_papers_integrals():
    period = stats.lognorm(0.8, scale=np.e)

    def integral(function, rate):
        return quad(lambda x: function(x) * np.exp(-rate * x), 0, np.inf)[0]

    def births(x):
        return x * np.exp(-x / 3) * period.sf(x)

    rate = brentq(lambda rate: integral(births, rate) - 1, 0, 2)
    ratio = 1 + rate * integral(period.sf, rate) / integral(period.pdf, rate)
    result = theory.age_of_infection(lambda x: x * jnp.exp(-x / 3), lognormal)
    assert_allclose(result, [rate, integral(births, 0), ratio], rtol=1e-7)


def test_seir_is_the_special_case_with_ratio_R0():
    def infectious(x):
        return theory.after_contact_ends(x, 1, 0, 4, 1)[1]

    def survival(x):
        return jnp.exp(-x / 4) + infectious(x)

    result = theory.age_of_infection(lambda x: 2.3275 * infectious(x) / jnp.maximum(survival(x), 1e-300), survival)
    assert_allclose(result, [0.225, 2.3275, 2.3275], rtol=1e-9)


@pytest.mark.parametrize("R0", [0.05, 1, 1 + 1e-6, 1e3])
def test_constant_rates_give_a_minus_b_whether_cases_rise_or_fall(R0):
    assert_allclose(theory.age_of_infection(R0 / 4, exponential), [(R0 - 1) / 4, R0, max(R0, 1)], rtol=1e-9, atol=1e-13)


def test_derivatives_follow_a_jump_as_it_moves():
    def solve(day):
        return jnp.stack(theory.age_of_infection(0.5, lambda x: x < day, breaks=[day]))

    rate, _, ratio = solve(4.0)
    assert_allclose([0.5 * (1 - np.exp(-4 * rate)), np.exp(4 * rate)], [rate, ratio], rtol=1e-10)
    assert_allclose(jax.jacrev(solve)(4.0), slope(solve, 4.0), rtol=1e-6)


@pytest.mark.parametrize(
    ("contact_rate", "survival"),
    [
        (0.5, lambda x: x < 4),
        (lambda x: 1.0 * (x > 1), exponential),
        (0.1, lognormal),
        (1e-4, exponential),
        (0, exponential),
    ],
    ids=["unlisted end", "unlisted onset", "no rate exists", "tail rounds to zero", "no contact"],
)
def test_an_integral_that_cannot_be_trusted_is_refused(contact_rate, survival):
    with pytest.raises(sj.ComputationError, match="breaks"):
        theory.age_of_infection(contact_rate, survival)


def test_under_vmap_an_unlisted_jump_gives_nan():
    assert np.isnan(jax.vmap(lambda day: theory.age_of_infection(0.5, lambda x: x < day))(np.arange(1.0, 9))).all()


@pytest.mark.parametrize("survival", [4, lambda x: 1 - exponential(x), lambda x: x * exponential(x), lambda x: 0.5])
def test_what_is_not_a_survival_function_is_refused(survival):
    with pytest.raises(sj.InputError, match="survival"):
        theory.age_of_infection(0.5, survival)
