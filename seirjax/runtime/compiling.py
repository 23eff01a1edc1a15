"""Compiling each kernel once. A user waits far longer for that than for the arithmetic."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

# On these graphs of many scalar operations, JAX 0.10's older CPU code generator compiles in 60% of the time and runs
# faster too. Other backends ignore the option.
_OPTIONS = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}


def kernel(*static: int) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """`jax.jit` for a function that is only called from Python, with these arguments static."""
    return lambda function: jax.jit(function, static_argnums=static, compiler_options=_OPTIONS)


def in_batches(function: Callable[..., Any], size: int, *rows: Any) -> Any:
    """`function` over PyTrees of any number of rows, `size` at a time, so that one compile serves them all."""
    leaves, structure = jax.tree.flatten(rows)
    count = len(leaves[0])
    padded = np.minimum(np.arange(count + -count % size), count - 1).reshape(-1, size)
    columns = [np.asarray(leaf) for leaf in leaves]
    parts = [function(*jax.tree.unflatten(structure, [column[batch] for column in columns])) for batch in padded]
    return jax.tree.map(lambda *pieces: np.concatenate(pieces)[:count], *parts)
