"""An approximate value that knows how wrong it is."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from seirjax.errors import Notice

TOLERANCE = 0.05


class Approximation(NamedTuple):
    """An approximate `value`, NaN where its formula has no meaning, beside the `exact` one that it stands for."""

    value: Array
    exact: Array

    @property
    def error(self) -> Array:
        """The relative error: above 0 where the formula overestimates."""
        agree = self.value == self.exact  # even when both are 0
        return (self.value - self.exact) / jnp.where(agree & (self.exact == 0), 1.0, self.exact)

    @property
    def valid(self) -> Array:
        """Where the formula is within 5% of the exact value. Unlike `warnings`, it works under `jit`."""
        return jnp.abs(self.error) <= TOLERANCE

    @property
    def warnings(self) -> list[Notice]:
        """An `outside_range` notice, unless the formula is valid everywhere."""
        invalid = ~np.asarray(self.valid)
        if not invalid.any():
            return []
        value, exact = (np.asarray(numbers)[invalid][0] for numbers in self)
        where = f" at {invalid.sum():,} of {invalid.size:,} points. At the first," if invalid.size > 1 else ":"
        gives = "has no meaning" if np.isnan(value) else f"gives {value:,.6g}"
        message = f"This approximation is outside its range{where} it {gives}, and the exact value is {exact:,.6g}."
        return [Notice("outside_range", f"{message} Use .exact.")]
