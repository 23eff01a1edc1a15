import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import MCMC, NUTS

import seirjax as sj
from tests.dynamics.reference import PAPER, solve

MODEL = sj.Model(**PAPER, T=43.2, q=2.5)
DAYS = np.arange(81.0)


def confirmed(model):
    return sj.simulate(model, DAYS).R1[-1]


def by_scipy(T, q=2.5, latent=4.0):
    a = (0.225 + 1) * (1 + 0.225 * latent)
    return solve([80], N=65e6, a=a, latent=latent, infectious=1, E=[1], I=[0], T=[T], q=[q])[3][0] / 2


gradient = jax.jit(jax.grad(confirmed))


def test_the_gradient_has_the_reference_values():
    slopes = gradient(MODEL)
    assert (slopes.T, slopes.q, slopes.growth_rate) == pytest.approx((9729.196, -50743.07, 2353971.5), rel=2e-7)
    assert slopes.reported_fraction == pytest.approx(2 * 47232.5596, rel=1e-8)


def test_the_gradient_is_right_with_T_on_a_reporting_day():
    expected = (by_scipy(43.001) - by_scipy(42.999)) / 0.002
    assert float(gradient(MODEL.replace(T=43.0)).T) == pytest.approx(expected, rel=1e-6)


def test_ending_all_contact_leaves_the_other_gradients_finite_and_right():
    slopes = gradient(MODEL.replace(q=np.inf))
    assert np.isfinite(jax.tree.leaves(slopes)).all()
    expected = (by_scipy(43.2, np.inf, 4.001) - by_scipy(43.2, np.inf, 3.999)) / 0.002
    assert slopes.latent_period == pytest.approx(expected, rel=1e-5)


def test_the_hessian_matches_second_differences_under_vmap():
    bend = jax.jit(jax.vmap(jax.hessian(lambda T: confirmed(MODEL.replace(T=T)))))(jnp.array([43.0, 50.5]))
    expected = [(by_scipy(T + 0.02) - 2 * by_scipy(T) + by_scipy(T - 0.02)) / 0.02**2 for T in (43.0, 50.5)]
    np.testing.assert_allclose(bend, expected, rtol=1e-4)


def test_the_final_size_of_sir_differentiates_forwards():
    model = sj.Model(population=1e6, R0=3, latent_period=0, infectious_period=5, T=20, q=2)

    def size(T):
        return solve([4000], N=1e6, a=0.6, latent=0, infectious=5, E=[], I=[1], T=[T], q=[2])[3][0]

    slopes = jax.jit(jax.jacfwd(sj.final_size))(model)
    assert np.isfinite(jax.tree.leaves(slopes)).all()
    assert float(slopes.T) == pytest.approx((size(20.001) - size(19.999)) / 0.002, rel=1e-5)


def test_a_users_own_numpyro_model_samples_with_parallel_chains():
    base = sj.Model(population=1e6, growth_rate=0.2, latent_period=0, infectious_period=4, initial_infectious=10)
    days = np.array([5.0, 10.0])

    def model():
        path = sj.simulate(base.replace(growth_rate=numpyro.sample("rate", dist.Uniform(0.05, 0.5))), days)
        numpyro.sample("seen", dist.Normal(jnp.log(path.I), 0.1), obs=np.log(10) + 0.3 * days)

    mcmc = MCMC(NUTS(model), num_warmup=100, num_samples=150, num_chains=2, chain_method="parallel", progress_bar=False)
    mcmc.run(jax.random.key(0))
    rates = mcmc.get_samples()["rate"]
    # ln I is linear in the rate, so this is a regression through the origin.
    assert rates.mean() == pytest.approx(0.3, abs=0.003)
    assert rates.std() == pytest.approx(0.1 / np.hypot(*days), rel=0.3)
