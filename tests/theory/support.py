"""What the tests of the closed forms share."""

import contextlib
from decimal import Decimal

import jax
import numpy as np
import pytest


@contextlib.contextmanager
def quick_compiles():
    """For many small programs that each run once: optimising them would take far longer than it saves."""
    before = jax.config.values["jax_disable_most_optimizations"]
    jax.config.update("jax_disable_most_optimizations", True)
    try:
        yield
    finally:
        jax.config.update("jax_disable_most_optimizations", before)


def digits(text):
    """Equal to the number in `text`, to half a unit of its last digit."""
    return pytest.approx(float(text), rel=0, abs=0.5 * 10.0 ** Decimal(text).as_tuple().exponent)


def spread(seed, count, **ranges):
    """`count` seeded draws from each range, uniform in the logarithm."""
    rng = np.random.default_rng(seed)
    return {name: np.exp(rng.uniform(*np.log(ends), count)) for name, ends in ranges.items()}


def slope(function, x, step=1e-6):
    """A central difference."""
    return (function(x + step) - function(x - step)) / (2 * step)
