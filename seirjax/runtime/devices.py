"""The processors that this process may use."""

import os
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jax.sharding import Mesh


def cores() -> int:
    """The CPU cores open to this process, which `taskset` or a batch system may have made fewer than the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def local_mesh() -> "Mesh":
    """Every local device of the default backend, in a row."""
    import jax

    return jax.sharding.Mesh(jax.local_devices(), ("device",))
