import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from seirjax import theory
from tests.theory.support import digits, slope, spread


@pytest.mark.parametrize(
    ("N", "a", "day"),
    [(65e6, 0.5, "71.41261"), (10, 0.5, "7.08956"), (1e8, 0.375, "137.92590"), (1e8, 0.75, "38.38116")],
)
def test_peak_time_matches_scipys_simulation(N, a, day):
    assert float(theory.peak_time(4 * a, 4, N)) == digits(day)


def test_the_papers_example_has_its_height_and_both_approximations():
    assert float(theory.peak_height(2, 65e6)) == digits("9972717.13")
    assert float(theory.asymptotic_peak_time(2, 4, 65e6).value) == digits("71.95959")
    assert float(theory.kermack_mckendrick_peak(2, 4, 65e6)[0].value) == digits("69.18700")


@pytest.mark.parametrize(("R0", "day", "height"), [(3, "118.8831", "3305088.6"), (1.7, "311.1374", "1095935.4")])
def test_fewer_contacts_flatten_belgiums_curve(R0, day, height):
    assert float(theory.peak_time(R0, 14, 11e6)) == digits(day)
    assert float(theory.peak_height(R0, 11e6)) == digits(height)


@pytest.mark.parametrize(("a", "N"), [(0.5, 10), (0.3, 1000), (3, 1e4)])
def test_the_bounds_are_the_papers_own_expressions(a, N):
    b = 0.25
    r = b / a
    lower = np.log(N * (1 - 1 / N) / r * ((1 - r) ** 2 + 2 * r / N) / (1 + r)) / (a - b + 2 * b / N)
    upper = quad(lambda s: 1 / (s * (1 - s + r * np.log(s))), r, 1 - 1 / N, epsrel=1e-11, limit=200)[0] / a
    assert_allclose(theory.peak_time_bounds(a / b, 1 / b, N), [lower, upper], rtol=1e-9)


def test_the_bounds_hold_from_just_above_R0_of_1_to_1000():
    excess, N = spread(2, 2000, excess=(1e-6, 1e3), N=(1.5, 1e12)).values()
    lower, upper = theory.peak_time_bounds(1 + excess, 4, N)
    day = theory.peak_time(1 + excess, 4, N)
    assert ((lower <= day) & (day <= upper) & np.isfinite(upper)).all()
    assert ((day > 0) == ((1 + excess) * (1 - 1 / N) > 1)).all()


def test_each_tenfold_population_delays_the_peak_by_ln_10_over_the_growth_rate():
    assert float(theory.peak_time(2, 4, 1e15) - theory.peak_time(2, 4, 1e14)) == pytest.approx(4 * np.log(10), 1e-9)


def test_an_epidemic_that_only_falls_peaks_at_its_first_case():
    assert theory.peak_time([0, 0.5, 1, 1.05], 4, 10).tolist() == [0] * 4
    assert theory.peak_height([0, 0.5, 1, 1.05], 10).tolist() == [1] * 4
    assert jax.grad(theory.peak_time)(0.5, 4, 10) == 0


@pytest.mark.parametrize(
    "function", [lambda R0: theory.peak_time(R0, 4, 65e6), lambda R0: theory.peak_height(R0, 65e6)]
)
def test_the_peak_has_the_derivative_of_finite_differences(function):
    assert_allclose(jax.grad(function)(2.0), slope(function, 2.0), rtol=1e-7)


def test_kermack_and_mckendrick_are_exact_in_the_limit_of_R0_near_1():
    day, height = theory.kermack_mckendrick_peak(1 + 1e-5, 4, 1e18)
    assert abs(day.error) < 1e-5
    assert abs(height.error) < 1e-5


def test_approximations_of_the_peak_say_when_they_fail():
    day, height = theory.kermack_mckendrick_peak([0.5, 1.001, 1.05, 3], 4, [1e6, 100, 1e6, 1e6])
    assert height.valid.tolist() == [False, False, True, False]
    assert np.isnan(day.value[:2]).all()
    assert theory.asymptotic_peak_time([0.5, 1.05, 2], 4, 65e6).valid.tolist() == [False, False, True]
