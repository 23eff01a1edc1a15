"""To copy: your own optax loop with a schedule, first on a study's objective, then on minibatches of outbreaks."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import optax

import seirjax as sj

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path("results/experiments"), help="folder for the figure")
parser.add_argument("--small", action="store_true", help="a quick run, on fewer outbreaks and steps")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)
sj.configure()
steps, towns, batch_size = (200, 32, 4) if args.small else (600, 512, 16)
rng = np.random.default_rng(0)


def train(loss: Callable[[Any, Any], jax.Array], params: Any, batches: list[Any]) -> tuple[Any, list[Any]]:
    """Adam, with a warm-up and a cosine decay. Returns the last parameters and those after every step."""
    schedule = optax.warmup_cosine_decay_schedule(0.0, 0.08, len(batches) // 10, len(batches))
    optimiser = optax.chain(optax.clip_by_global_norm(1.0), optax.adam(schedule))

    @jax.jit
    def step(params: Any, state: Any, batch: Any) -> tuple[Any, Any]:
        updates, state = optimiser.update(jax.grad(loss)(params, batch), state)
        return optax.apply_updates(params, updates), state

    state, history = optimiser.init(params), []
    for batch in batches:
        params, state = step(params, state, batch)
        history.append(jax.device_get(params))
    return params, history


# 1. One study. Its objective is a pure function of unconstrained numbers.
study = sj.load_study("france_paper")
objective, start = sj.objective(study)
best, _ = train(lambda params, _: objective(params), start, [None] * steps)
print(f"France, the paper's fit: q = {sj.constrain(study, best)['q[lockdown]']:.3f} (the paper: near 1.7)")


# 2. Many outbreaks that share R0 and the effect of closing. Each town closes its own share of venues on its own day.
def weekly_cases(params: dict[str, Any], town: dict[str, Any]) -> jax.Array:
    model = sj.Model(
        population=town["population"],
        R0=jnp.exp(params["log R0"]),
        latent_period=4,
        infectious_period=1,
        initial_exposed=20,
        T=town["day"],
        q=jnp.exp(params["log q"] * town["closed"]),
    )
    return jnp.diff(sj.simulate(model, np.arange(0, 43, 7)).R1)


def poisson_loss(params: dict[str, Any], batch: dict[str, Any]) -> jax.Array:
    expected = jax.vmap(weekly_cases, (None, 0))(params, batch)
    return jnp.mean(expected - batch["cases"] * jnp.log(expected))


# The outbreaks are synthetic, so that the answer is known. Put your own in their place.
truth = {"log R0": np.log(2.3), "log q": np.log(3.0)}
data = {"population": 10 ** rng.uniform(5, 7, towns), "day": rng.uniform(10, 25, towns), "closed": rng.random(towns)}
data["cases"] = rng.poisson(jax.vmap(weekly_cases, (None, 0))(truth, data))

picks = [rng.choice(towns, batch_size, replace=False) for _ in range(steps)]
batches = [{name: column[pick] for name, column in data.items()} for pick in picks]
learnt, history = train(poisson_loss, {"log R0": np.log(1.5), "log q": np.float64(0)}, batches)
labels = {"log R0": "R0", "log q": "q with everything closed"}
for name, label in labels.items():
    print(f"{towns} synthetic towns, {label}: learnt {np.exp(learnt[name]):.1f}, true {np.exp(truth[name]):.1f}")
print("These are point estimates. For intervals and warnings, use seirjax.fit or seirjax.sample.")

plt.style.use("tableau-colorblind10")
figure, ax = plt.subplots(figsize=(7.5, 4.5), layout="constrained")
for (name, label), color in zip(labels.items(), ["C0", "C1"], strict=True):
    ax.plot([np.exp(params[name]) for params in history], color=color, label=label)
ax.hlines(np.exp(list(truth.values())), 0, steps, "black", ":", label="true values")
ax.set(xlabel="step", ylabel="estimate")
ax.set_title(f"Minibatches of {batch_size} recover what {towns} synthetic outbreaks share")
ax.legend(loc="lower right")
figure.savefig(args.out / "own_training_loop.png")
