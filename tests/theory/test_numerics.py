import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from seirjax import InputError, theory


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (theory.peak_time, (-2, 4, 100), "R0 must be zero or a positive number, not -2"),
        (theory.peak_time, (2, [4, 0], 100), "infectious_period must be a positive number of days, not 0"),
        (theory.peak_height, (2, np.nan), "population must be"),
        (theory.peak_height, ("2", 100), "R0 must be .*, not '2'"),
        (theory.peak_height, (None, 100), "R0 must be .*, not None"),
        (theory.size_if_controlled, (2, 0, 100, 1), "q must be a positive number"),
        (theory.reproduction_from_contacts, (0.04, 10, 5, 60), "coverage must be a fraction from 0 to 1, not 60"),
    ],
)
def test_an_impossible_argument_is_refused_by_name(function, arguments, message):
    with pytest.raises(InputError, match=message):
        function(*arguments)


def test_formulas_broadcast_as_vmap_does():
    R0, N = np.array([1.5, 2, 3]), pd.Series([10, 10**10])
    by_vmap = jax.vmap(lambda R0: theory.peak_time(R0, population=N, infectious_period=4))(R0)
    assert_allclose(theory.peak_time(R0[:, None], 4, N), by_vmap, rtol=1e-12)


@pytest.mark.parametrize(
    "compute",
    [
        lambda: theory.peak_time(2, 4, 65e6),
        lambda: theory.peak_height(1.01, 65e6),
        lambda: theory.size_if_controlled(2.3275, 2.5, 65e6, 10876.954),
        lambda: theory.age_of_infection(0.5, lambda x: jax.numpy.exp(-x / 4)),
    ],
)
def test_float32_keeps_four_digits_though_it_cannot_hold_N_minus_1(compute):
    expected = np.asarray(compute())
    with jax.enable_x64(False):
        single = np.asarray(compute())
    assert single.dtype == np.float32
    assert_allclose(single, expected, rtol=1e-4)
