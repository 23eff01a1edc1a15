import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from seirjax import theory
from tests.theory.support import slope


@pytest.mark.parametrize("L", [0.01, 1, 2 - 1e-9, 2, 2 + 1e-13, 2.05, 50])
def test_E_and_I_follow_the_matrix_exponential_through_equal_periods(L):
    days = np.array([0, 1e-6, 0.5, 3, 40, 900])
    matrix = np.array([[-1 / L, 0], [1 / L, -1 / 2]])
    # The zero is perturbed because SciPy's shortcut for triangular matrices loses digits near b = c.
    expected = np.transpose([expm((matrix + np.diag([1e-300], 1)) * day) @ [70, 30] for day in days])
    assert_allclose(theory.after_contact_ends(days, 70, 30, L, 2), expected, rtol=1e-8, atol=1e-250)


def test_with_equal_periods_I_rises_for_one_period_less_its_head_start():
    assert float(theory.days_still_rising(100, 25, 2, 2)) == pytest.approx(2 * (1 - 25 / 100), rel=1e-14)


@pytest.mark.parametrize("L", [2.0, 5.0])
@pytest.mark.parametrize(
    "function",
    [lambda L: theory.after_contact_ends(3, 70, 10, L, 2)[1], lambda L: theory.days_still_rising(70, 10, L, 2)],
    ids=["I", "days"],
)
def test_derivatives_are_right_even_at_equal_periods(function, L):
    assert_allclose(jax.grad(function)(L), slope(function, L), rtol=1e-7)


def test_I_does_not_rise_when_removals_already_outpace_onsets():
    assert theory.days_still_rising([0, 40, 40, 0, 5], [5, 10, 11, 0, 0], [4, 4, 4, 4, 0], 1).tolist() == [0] * 5


def test_without_a_latent_period_I_simply_decays():
    assert_allclose(theory.after_contact_ends(3, 0, 10, 0, 2), [0, 10 * np.exp(-1.5)])
    assert_allclose(jax.grad(lambda D: theory.after_contact_ends(3, 0, 10, 0, D)[1])(2.0), 7.5 * np.exp(-1.5))
