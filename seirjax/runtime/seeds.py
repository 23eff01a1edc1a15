"""From a user's seed to random numbers."""

import numpy as np

from seirjax.errors import InputError


def generator(seed: int) -> np.random.Generator:
    """The random numbers of one computation."""
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or not 0 <= seed < 2**63:
        raise InputError(f"seed must be a whole number, 0 or more, not {seed!r}.")
    return np.random.default_rng(seed)
