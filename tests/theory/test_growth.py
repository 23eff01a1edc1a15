import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from seirjax import theory
from tests.theory.support import digits, slope, spread

R0, L, D = spread(0, 300, R0=(1e-3, 1e3), L=(0.01, 100), D=(0.01, 100)).values()
STAGES = [(0, 1), (1, 1), (0, 32), (32, 1), (3, 5), (32, 32)]
growth_rate = jax.jit(theory.growth_rate, static_argnums=(3, 4))


def linearised(R0, L, D, latent=1, infectious=1):
    """The matrix of the early epidemic, a row for each stage."""
    leaving = np.array([latent / L] * latent + [infectious / D] * infectious)
    matrix = np.diag(leaving[:-1], -1) - np.diag(leaving)
    matrix[0, latent:] += R0 / D
    return matrix


def test_the_papers_growth_rate_gives_its_R0_and_back():
    assert theory.reproduction_number(0.225, 4, 1) == pytest.approx(2.3275, rel=1e-14)
    assert theory.contact_rate(0.225, 4, 1) == pytest.approx(2.3275, rel=1e-14)
    assert float(theory.growth_rate(2.3275, 4, 1)) == pytest.approx(0.225, rel=1e-14)
    assert theory.doubling_time([0.31, 0.225, -0.225, 0]).round(1).tolist() == pytest.approx([2.2, 3.1, -3.1, np.inf])


def test_contact_rate_is_equation_10():
    rate = np.asarray(growth_rate(R0, L, D, 1, 1))
    assert_allclose(theory.contact_rate(rate, L, D), (rate + 1 / D) * (1 + rate * L), rtol=1e-10)


@pytest.mark.parametrize("stages", STAGES)
def test_growth_rate_and_occupancy_are_the_positive_eigenpair(stages):
    # Only the leading eigenvalue of such a matrix has a positive eigenvector (Perron and Frobenius).
    rates = np.asarray(growth_rate(R0, L, D, *stages))
    E, I = theory.stage_occupancy(rates, L, D, *stages)
    for rate, people, *numbers in zip(rates, np.transpose([*E, *I]), R0, L, D, strict=True):
        matrix = linearised(*numbers, *stages)
        assert (people > 0).all()
        assert (abs(matrix @ people - rate * people) < 1e-10 * abs(matrix) @ people).all()
    assert_allclose(I[-1] * stages[1] / D, 1)
    assert_allclose(theory.reproduction_number(rates, L, D, *stages), R0, rtol=1e-10)


@pytest.mark.parametrize("stages", STAGES)
def test_near_R0_of_1_growth_is_the_excess_over_the_generation_time(stages):
    excess = np.resize([0, 2.0**-30, -(2.0**-30)], len(L))
    generation = L * (stages[0] > 0) + D * (stages[1] + 1) / (2 * stages[1])
    assert_allclose(growth_rate(1 + excess, L, D, *stages) * generation, excess, rtol=1e-8, atol=1e-14)


@pytest.mark.parametrize("stages", STAGES)
def test_without_contact_cases_fall_as_the_longest_stage_empties(stages):
    longest = np.maximum(L / stages[0] if stages[0] else 0, D / stages[1])
    assert_allclose(growth_rate(0 * R0, L, D, *stages), -1 / longest)
    assert (theory.reproduction_number(-1.5 / longest, L, D, *stages) == 0).all()


def test_an_impossibly_fast_fall_has_no_positive_R0():
    assert [theory.reproduction_number(rate, 4, 1) for rate in (-0.25, -0.5, -1, -2)] == [0, 0, 0, 0]


def test_many_stages_do_not_overflow_float32():
    exact = np.asarray(growth_rate(R0, L, D, 32, 32))
    with jax.enable_x64(False):
        assert_allclose(np.asarray(growth_rate(R0, L, D, 32, 32)) * (L + D), exact * (L + D), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("stages", [(1, 1), (3, 5)])
def test_growth_rate_has_the_derivatives_of_finite_differences(stages):
    def rate(x):
        return theory.growth_rate(*x, *stages)

    value, gradient, hessian = jax.jit(rate), jax.jit(jax.grad(rate)), jax.jit(jax.hessian(rate))
    for x in np.array([[1, 4, 1], [1e-3, 2, 2], [2, 3, 3], [1e3, 1, 7]], float):
        along = x * [1, -0.7, 0.4]
        assert_allclose(gradient(x) @ along, slope(lambda h, x=x, v=along: value(x + h * v), 0), rtol=1e-6)
        assert_allclose(hessian(x) @ along, slope(lambda h, x=x, v=along: gradient(x + h * v), 0), rtol=1e-5, atol=1e-9)


def test_R0_is_the_spectral_radius_of_the_next_generation_matrix():
    matrices = np.asarray(theory.next_generation_matrix(R0 / D, D))
    assert_allclose(abs(np.linalg.eigvals(matrices)).max(-1), R0)
    infections, transitions = [[0, R0[0] / D[0]], [0, 0]], [[1 / L[0], 0], [-1 / L[0], 1 / D[0]]]
    assert_allclose(matrices[0], infections @ np.linalg.inv(transitions))


def test_settling_time_is_one_over_the_gap_between_the_eigenvalues():
    gaps = [np.ptp(np.linalg.eigvals(linearised(*numbers))) for numbers in zip(R0, L, D, strict=True)]
    assert_allclose(theory.settling_time(R0, L, D), 1 / np.array(gaps))
    assert theory.settling_time(2, 0, 4) == 0


def test_E_to_I_nears_the_eigenvector_e_fold_in_each_settling_time():
    E, I = theory.growing_eigenvector(0.225, 4, 1)
    step = float(theory.settling_time(2.3275, 4, 1))
    (E1, I1), (E2, I2) = (expm(linearised(2.3275, 4, 1) * step * count)[:, 0] for count in (10, 11))
    assert float((E1 / I1 - E / I) / (E2 / I2 - E / I)) == digits("2.718")


def test_a_falling_epidemic_has_no_growing_eigenvector():
    assert np.isnan(theory.growing_eigenvector(-0.1, 4, 1)).all()
