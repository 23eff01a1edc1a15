from decimal import Decimal, localcontext

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from seirjax import theory
from tests.theory.support import digits, slope, spread

R0, N, REMOVED = 2.3275, 65e6, 10876.954


def remaining_by_bisection(R0, population, susceptible, active):
    """The root of x = S (1 − exp(−R0 (active + x)/N)), in 60 digits."""
    with localcontext(prec=60):
        R0, population, susceptible, active = map(Decimal, (R0, population, susceptible, active))
        low, high = Decimal("1e-25"), susceptible
        for _ in range(64):
            x = (low * high).sqrt()
            low, high = (x, high) if x < susceptible * (1 - (-R0 * (active + x) / population).exp()) else (low, x)
        return float(x)


def test_unchecked_the_papers_epidemic_reaches_87_percent():
    assert float(theory.final_share(R0)) == digits("0.8671032589")


def test_final_share_keeps_its_digits_from_just_above_1_to_1000():
    values = 1 + np.geomspace(1e-15, 1e3, 73)
    assert_allclose(theory.final_share(values), [remaining_by_bisection(R0, 1, 1, 0) for R0 in values], rtol=1e-13)


def test_no_epidemic_starts_at_or_below_R0_of_1():
    values = np.array([0, 1e-3, 0.5, 1 - 1e-15, 1])
    shares, slopes = jax.jit(jax.vmap(jax.value_and_grad(theory.final_share)))(values)
    assert shares.tolist() == slopes.tolist() == [0] * 5


def test_final_share_has_the_slope_of_the_implicit_function():
    values = 1 + np.geomspace(1e-6, 10, 30)
    z, slopes = jax.jit(jax.vmap(jax.value_and_grad(theory.final_share)))(values)
    assert_allclose(slopes, z * (1 - z) / (1 - values * (1 - z)), rtol=1e-8)


def test_remaining_infections_match_bisection_from_R0_of_a_thousandth_to_a_thousand():
    values, share, active = spread(1, 300, R0=(1e-3, 1e3), share=(1e-3, 1), active=(1e-6, 1e8)).values()
    expected = [remaining_by_bisection(R0, 1e9, 1e9 * s, a) for R0, s, a in zip(values, share, active, strict=True)]
    assert_allclose(jax.jit(theory.remaining_infections)(values, 1e9, 1e9 * share, active), expected, rtol=1e-12)


def test_equation_18_keeps_its_digits_as_R0_over_q_tends_to_1():
    q = R0 * (1 + np.concatenate([[0], np.geomspace(1e-14, 0.1, 14), -np.geomspace(1e-14, 0.1, 14)]))
    expected = [30 + remaining_by_bisection(R0 / value, 1e10, 1e10 - 30, 20) for value in q]
    assert_allclose(theory.size_after_intervention(R0, q, 1e10, 10, 20), expected, rtol=1e-10)


@pytest.mark.parametrize("q", [1.7, R0, 3, np.inf])
def test_equation_18_has_the_derivatives_of_finite_differences(q):
    def size(R0):
        return theory.size_after_intervention(R0, q, N, REMOVED, 14435.227)

    assert_allclose(jax.grad(size)(R0), slope(size, R0), rtol=1e-6)
    assert np.isfinite(jax.grad(theory.size_after_intervention, 1)(R0, float(q), N, REMOVED, 14435.227))


def test_with_nobody_infected_nothing_restarts():
    assert theory.size_after_intervention(R0, 1, N, REMOVED, 0) == REMOVED


def test_more_people_than_an_epidemic_can_reach_give_nan():
    assert np.isnan(theory.size_after_intervention(R0, 2, 100, 80, 30))
    assert np.isnan(theory.active_infections(R0, N, 0.9 * N))
    assert not theory.size_if_contact_ends(R0, N, 0.9 * N).valid


def test_each_approximation_is_valid_only_well_to_its_own_side_of_R0():
    q = [1.7, 2.3, R0, 2.4, 3, np.inf]
    below, above = theory.size_if_uncontrolled(R0, q, N, REMOVED), theory.size_if_controlled(R0, q, N, REMOVED)
    assert below.valid.tolist() == [True, False, False, False, False, False]
    assert above.valid.tolist() == [False, False, False, False, True, True]
    assert np.isnan(below.value[2:]).all()
    assert np.isnan(above.value[:3]).all()
    assert "4 of 6 points. At the first, it has no meaning" in above.warnings[0].message
    assert above.value[-1] == R0 * REMOVED


def test_R0_times_the_count_is_valid_only_on_the_plateau():
    size = theory.size_if_contact_ends(R0, N, [0.1, 5423, N / 2])
    assert size.valid.tolist() == [False, True, False]
    assert round(float(size.value[1]), -2) == 12600
    assert theory.size_if_contact_ends(R0, N, 5423).warnings == []


@pytest.mark.parametrize("q", [3.0, np.inf])
def test_equation_20_has_the_derivative_of_finite_differences(q):
    def size(R0):
        return theory.size_if_controlled(R0, q, N, REMOVED).value

    assert_allclose(jax.grad(size)(R0), slope(size, R0), rtol=1e-7)
