"""Each closed form against the simulator, on seeded draws from wide ranges. A batch is one compile and one run."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import seirjax as sj
from seirjax import theory
from tests.theory.support import spread

COUNT = 64
PERIODS = {"latent_period": (0.5, 15), "infectious_period": (0.5, 15)}


@jax.jit
@jax.vmap
def simulate(arguments, ts):
    return sj.simulate(sj.Model(**arguments), ts)


def run(arguments, *times):
    """One simulation for each draw, and its state at each of the times."""
    return by_time(simulate(arguments, np.stack(times, axis=1)))


def by_time(path):
    return [sj.Path(*columns) for columns in np.moveaxis(np.asarray(path), -1, 0)]


@pytest.fixture(scope="module")
def draws():
    """Growing epidemics from one exposed person, with the cut at any point from the start to about the peak."""
    ranges = {"R0": (1.1, 30), "population": (1e3, 1e10), "reported_fraction": (0.01, 1), "q": (0.5, 50)}
    draws = spread(4, COUNT, **ranges, **PERIODS)
    draws["latent_period"][:4] = draws["infectious_period"][:4]
    rate = np.asarray(theory.growth_rate(draws["R0"], draws["latent_period"], draws["infectious_period"]))
    T = np.linspace(0.02, 1.1, COUNT) * np.log(draws["population"]) / rate
    return draws | {"T": T, "immune_fraction": np.zeros(COUNT)}


@pytest.fixture(scope="module")
def x(draws):
    """The same draws, under the paper's letters."""
    letters = {"N": "population", "L": "latent_period", "D": "infectious_period", "R0": "R0", "T": "T", "q": "q"}
    x = SimpleNamespace(**{letter: draws[name] for letter, name in letters.items()})
    x.rate = np.asarray(theory.growth_rate(x.R0, x.L, x.D))
    x.end = x.T + 1000 * (x.L + x.D)
    return x


def test_people_are_conserved_and_a_share_f_of_cases_is_confirmed(draws, x):
    immune = np.linspace(0, 0.9, COUNT)
    for state in run(draws | {"immune_fraction": immune}, x.T / 2, x.T, 2 * x.T):
        assert_allclose(sum(state), x.N * (1 - immune), rtol=1e-12)
        assert_allclose(state.R1 / state.R, draws["reported_fraction"], rtol=1e-12)
        assert (np.array(state) >= 0).all()


def test_equation_18_gives_where_the_simulation_ends(draws, x):
    _, now, end = run(draws, 0 * x.T, x.T, x.end)
    active = now.E + now.I
    assert_allclose(theory.active_infections(x.R0, x.N, now.R), active, rtol=1e-6)
    assert_allclose(theory.size_after_intervention(x.R0, x.q, x.N, now.R, active), end.R, rtol=1e-7)


def test_approximations_that_call_themselves_valid_are_within_5_percent(draws, x):
    _, now, end = run(draws, 0 * x.T, x.T, x.end)
    for size, truth in [
        (theory.size_if_uncontrolled(x.R0, x.q, x.N, now.R), end.R),
        (theory.size_if_controlled(x.R0, x.q, x.N, now.R), end.R),
        (theory.size_if_contact_ends(x.R0, x.N, now.R), now.E + now.I + now.R),
    ]:
        assert 5 < size.valid.sum() < COUNT - 5
        assert (size.valid == (abs(size.value / truth - 1) <= 0.05)).all()


@pytest.mark.parametrize("share_of_threshold", [0, 0.5])
def test_an_unchecked_epidemic_grows_on_the_eigenvector_and_ends_at_the_final_share(draws, x, share_of_threshold):
    immune = share_of_threshold * np.asarray(theory.herd_immunity_threshold(x.R0))
    R = x.R0 * (1 - immune)
    rate = np.asarray(theory.growth_rate(R, x.L, x.D))
    unchecked = draws | {"q": np.ones(COUNT), "population": np.full(COUNT, 1e30), "immune_fraction": immune}
    early, later, end = run(unchecked, 25 / rate, 26 / rate, 200 / rate + 50 * (x.L + x.D))
    assert_allclose(later.R / early.R, np.e, rtol=1e-7)
    assert_allclose(theory.growing_eigenvector(rate, x.L, x.D), [early.E / early.R, early.I / early.R], rtol=1e-7)
    assert_allclose(end.R / 1e30, (1 - immune) * theory.final_share(R), rtol=1e-7)  # the immune are never cases


def test_above_the_herd_immunity_threshold_one_case_leads_to_a_geometric_sum(draws, x):
    immune = 1 - 0.8 * (1 - np.asarray(theory.herd_immunity_threshold(x.R0)))
    protected = draws | {"q": np.ones(COUNT), "population": np.full(COUNT, 1e30), "immune_fraction": immune}
    *_, end = run(protected, x.T, x.T, x.T + 200 * (x.L + x.D))
    assert_allclose(end.R, theory.generation_size(0.8, np.arange(200)).sum(), rtol=1e-7)


def test_after_contact_ends_E_and_I_follow_their_formula_and_I_peaks_when_it_says(draws, x):
    stopped = draws | {"q": np.full(COUNT, np.inf)}
    now, *_ = run(stopped, x.T, x.T, x.T)
    rising = np.asarray(theory.days_still_rising(now.E, now.I, x.L, x.D))
    _, peak, later = run(stopped, x.T, x.T + rising, x.T + 3 * x.D)
    assert_allclose(theory.after_contact_ends(3 * x.D, now.E, now.I, x.L, x.D), [later.E, later.I], rtol=1e-7)
    onsets_per_removal = (peak.E / x.L) / (peak.I / x.D)
    assert 0 < (rising == 0).sum() < COUNT / 2
    assert_allclose(onsets_per_removal[rising > 0], 1, rtol=1e-7)
    assert (onsets_per_removal[rising == 0] <= 1).all()


def test_with_stages_and_immunity_growth_rate_is_the_rate_seen_and_the_final_size_is_exact():
    draws = spread(5, 16, growth_rate=(0.02, 0.5), immune_fraction=(0.01, 0.9), **PERIODS)

    def outcome(arguments):
        model = sj.Model(population=1e15, initial_cases=10, latent_stages=3, infectious_stages=4, **arguments)
        ts = jnp.array([0, 3, 150]) / model.growth_rate + jnp.array([0, 0, 600])
        return sj.simulate(model, ts), model.R0, model.replace(R0=model.R0).growth_rate

    path, R0, rate = jax.jit(jax.vmap(outcome))(draws)
    start, later, end = by_time(path)
    susceptible = 1 - draws["immune_fraction"]
    assert_allclose(rate, draws["growth_rate"], rtol=1e-10)
    assert_allclose(np.array(later[1:4]), np.exp(3) * np.array(start[1:4]), rtol=1e-7)
    assert_allclose(end.R / 1e15, susceptible * theory.final_share(R0 * susceptible), rtol=1e-7)


@jax.jit
@jax.vmap
def simulate_sir(R0, period, population, ts):
    return sj.simulate(sj.Model(population=population, R0=R0, latent_period=0, infectious_period=period), ts)


def test_sir_peaks_at_the_integrals_time_and_height_and_between_both_bounds():
    excess, D, N = spread(6, COUNT, excess=(0.01, 100), D=(0.5, 15), N=(200, 1e10)).values()
    R0 = 1 + excess
    lower, upper = theory.peak_time_bounds(R0, D, N)
    before, peak, after = by_time(simulate_sir(R0, D, N, np.stack([lower, theory.peak_time(R0, D, N), upper], 1)))
    assert_allclose(R0 * peak.S / N, 1, rtol=1e-8)  # where I' = 0
    assert_allclose(peak.I, theory.peak_height(R0, N), rtol=1e-8)
    assert ((R0 * before.S > N) & (R0 * after.S < N)).all()


def test_sir_first_grows_at_the_fixed_share_rate_and_near_R0_of_1_follows_kermack_and_mckendrick():
    excess, D, N = spread(7, COUNT, excess=(1e-3, 3e-3), D=(0.5, 15), N=(1e12, 1e15)).values()
    R0 = 1 + excess
    ts = np.outer(theory.peak_time(R0, D, N), [0.1, 0.9, 1.1])
    I = simulate_sir(R0, D, N, ts).I
    assert_allclose(np.log(I[:, 0]) / ts[:, 0], theory.fixed_share_growth_rate(R0 / D, D), rtol=1e-4)
    assert_allclose(theory.kermack_mckendrick_curve(ts.T, R0, D, N).T, I, rtol=0.01)
