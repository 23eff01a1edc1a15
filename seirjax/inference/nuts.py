"""NumPyro's NUTS kernel on a `Problem`, with a chain on each device and one compile for warm-up and sampling alike."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from numpyro.infer.hmc import hmc
from numpyro.infer.util import ParamInfo

from seirjax.inference.anneal import Cloud
from seirjax.inference.problem import Problem
from seirjax.runtime.compiling import kernel
from seirjax.runtime.progress import Progress
from seirjax.study.settings import Sampler

BLOCK = 200  # iterations between reports of progress
TREE_DEPTH = 10


class Chains(NamedTuple):
    """By chain and draw. The statistics have the names that ArviZ expects."""

    z: np.ndarray
    stats: dict[str, np.ndarray]


class _Target(NamedTuple):
    """The posterior in coordinates where the tempered cloud is round, so NUTS starts with nearly the right metric."""

    problem: Problem
    centre: Any
    root: Any
    accept: Any

    def place(self, x: jax.Array) -> jax.Array:
        return self.centre + (self.root * x).sum(1)

    def start(self, x: jax.Array, key: jax.Array, warmup: int) -> tuple[Any, Any]:
        begin, step = hmc(lambda x: self.problem.potential(self.place(x)), algo="NUTS")
        # A start that claims to be very improbable is left at the first warm-up step, whatever its gradient. That
        # spares compiling the gradient a second time.
        unscored = ParamInfo(x, jnp.array(1e30), jnp.zeros_like(x))
        options = {"dense_mass": True, "target_accept_prob": self.accept, "max_tree_depth": TREE_DEPTH}
        return begin(unscored, warmup, step_size=0.1, trajectory_length=None, rng_key=key, **options), step


@kernel(2)
def _begin(target: _Target, starts: tuple[Any, Any], warmup: int) -> Any:
    return jax.vmap(lambda x, key: target.start(x, key, warmup)[0])(*starts)


@kernel(2, 3)
def _advance(target: _Target, states: Any, warmup: int, mesh: Mesh) -> Any:
    def chain(target: _Target, state: Any) -> Any:
        _, step = target.start(state.z, state.rng_key, warmup)

        def iterate(state: Any, _: None) -> Any:
            state = step(state)
            stats = {
                "lp": -state.potential_energy,
                "energy": state.energy,
                "diverging": state.diverging,
                "acceptance_rate": state.accept_prob,
                "n_steps": state.num_steps,
                "step_size": state.adapt_state.step_size,
            }
            return state, (target.place(state.z), stats)

        return jax.lax.scan(iterate, state, length=BLOCK)

    def device(target: _Target, states: Any) -> Any:
        return jax.lax.map(functools.partial(chain, target), states)

    split = PartitionSpec("chain")
    return jax.shard_map(device, mesh=mesh, in_specs=(PartitionSpec(), split), out_specs=split, check_vma=False)(
        target, states
    )


def run_chains(
    problem: Problem, cloud: Cloud, sampler: Sampler, rng: np.random.Generator, progress: Progress
) -> Chains:
    """Warm up and sample, each chain from its own point of the cloud."""
    devices = jax.local_devices()
    used = max(count for count in range(1, len(devices) + 1) if sampler.chains % count == 0)
    mesh = Mesh(np.array(devices[:used]), ("chain",))
    target = _Target(problem, cloud.z.mean(0), np.linalg.cholesky(cloud.covariance), sampler.target_accept)
    starts = np.linalg.solve(target.root, (rng.choice(cloud.z, sampler.chains, replace=False) - target.centre).T).T
    keys = rng.integers(2**32, size=(sampler.chains, 2), dtype=np.uint32)
    states = jax.device_get(_begin(target, (starts, keys), sampler.warmup))
    states = jax.device_put(states, NamedSharding(mesh, PartitionSpec("chain")))
    target = jax.device_put(target, NamedSharding(mesh, PartitionSpec()))

    blocks, total = [], sampler.warmup + sampler.draws
    for done in range(0, total, BLOCK):
        progress("Sampling", done, total)
        states, block = _advance(target, states, sampler.warmup, mesh)
        blocks.append(jax.device_get(block))
    progress("Sampling", total, total)
    return Chains(*jax.tree.map(lambda *parts: np.concatenate(parts, 1)[:, sampler.warmup : total], *blocks))
