"""How the inference kernels are compiled. A user waits far longer for that than for the arithmetic."""

from collections.abc import Callable
from typing import Any

import jax

# On these graphs of many scalar operations, JAX 0.10's older CPU code generator compiles in 60% of the time and runs
# faster too. Other backends ignore the option.
_OPTIONS = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}


def kernel(*static: int) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """`jax.jit` for a function that is only called from Python, with these arguments static."""
    return lambda function: jax.jit(function, static_argnums=static, compiler_options=_OPTIONS)
