"""Choosing the forecaster's constants on past outcomes. `experiments/forecast_hub.py --do tune` chooses the data."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from seirjax.forecasting import ahead, laplace
from seirjax.forecasting.ahead import Draws, Outlook
from seirjax.forecasting.recent import MODEL, Forecaster
from seirjax.forecasting.walk import SETTINGS
from seirjax.forecasting.window import Window
from seirjax.runtime.precision import in_float64

TRIED = (
    "step_sd",
    "memory",
    "drift_sd",
    "drift_memory",
    "weekday_memory",
    "dispersion",
    "rough_share",
    "reported_fraction",
)
"""The constants of the fit that `trials` varies."""

_FIRST = Outlook(0.5, 0.5, 1.0, 0.8, 3.0, 0.3, 0.2, 0.03, 0.03, 0.1, 0.1, 0.5, 0.2)  # where the training starts
_DRAWS, _BATCH = 24, 64
_RATE = 0.06
_FEW = 10.0  # cases, added to every scale so that a count near zero cannot dominate


class Example(NamedTuple):
    """A past origin, and what followed."""

    window: Window
    population: float | None
    scale: float  # the weekly count about then; infinite to score only the logarithms
    outcome: np.ndarray  # the counts of the next four weeks


class _Fitted(NamedTuple):
    model: Any
    draws: Draws
    poisson: Any  # standard normal numbers that stand in for the Poisson noise, which has no gradient
    scale: Any
    outcome: Any


def _fit(examples: Sequence[Example], changes: dict[str, float]) -> _Fitted:
    """Every example's posterior, stacked. One step a day, unaudited, is accurate enough to compare constants."""
    forecaster = Forecaster.of(4, "laplace", 0, {name: changes[name] for name in changes if name in MODEL})
    settings = SETTINGS._replace(**{name: changes[name] for name in changes if name not in MODEL})
    fitted = []
    for seed, example in enumerate(examples):
        rng, problem = np.random.default_rng(seed), forecaster.problem(example.window, example.population, settings)
        mode = jax.device_get(laplace.find_mode(problem, 1))
        points = ahead.mirrored(rng.standard_normal((_DRAWS // 2, mode.unknowns.size + 1)))
        poisson = rng.standard_normal((_DRAWS, 4))
        unknowns, log_dispersion = mode.spread(points)
        draws = ahead.look_back(problem, unknowns, log_dispersion, 1, rng)[1]
        fitted.append(_Fitted(problem.model, draws, poisson, example.scale, example.outcome.clip(0)))
    return jax.tree.map(lambda *leaves: np.stack(leaves), *fitted)


def _outlook(moves: Array) -> Outlook:
    return Outlook(*jnp.array(_FIRST) * jnp.exp(moves))


def _crps(draws: Array, outcome: Array) -> Array:
    """E|X − y| − E|X − X′|/2, of which WIS is an approximation. It is unbiased however few the draws."""
    apart = sum(jnp.abs(draws - jnp.roll(draws, shift, 0)) for shift in (1, 2)) / 2
    return (jnp.abs(draws - outcome) - apart / 2).mean(0)


def _loss(moves: Array, one: _Fitted) -> Array:
    """The score of the counts relative to their scale, plus that of their logarithms, with weeks weighted alike."""
    mean = ahead.look_ahead(one.model, _outlook(moves), one.draws, 1)[1]
    counts = jnp.maximum(mean + jnp.sqrt(jnp.maximum(mean, 1e-6)) * one.poisson, 0) + _FEW
    outcome = one.outcome + _FEW
    scores = _crps(counts, outcome) / (one.scale + _FEW) + _crps(jnp.log(counts), jnp.log(outcome))
    return jnp.mean(scores / jnp.arange(1, 5))


@jax.jit
def _loss_and_gradient(moves: Array, batch: _Fitted) -> tuple[Array, Array]:
    return jax.value_and_grad(lambda moves: jax.vmap(_loss, (None, 0))(moves, batch).mean())(moves)


def _train(fitted: _Fitted, moves: Any, steps: int) -> tuple[Any, float]:
    """The outlook's moves after `steps` of Adam, and their loss."""
    size, rng = len(fitted.scale), np.random.default_rng(0)

    def on(rows: np.ndarray) -> tuple[Array, Array]:
        return _loss_and_gradient(moves, jax.tree.map(lambda leaf: leaf[rows], fitted))

    adam = optax.scale_by_adam()
    state, update = adam.init(moves), jax.jit(adam.update)
    for step in range(steps):
        direction, state = update(on(rng.integers(size, size=_BATCH))[1], state)
        moves = moves - _RATE * (1 - step / steps) * np.asarray(direction)
    batches = np.resize(np.arange(size), (-(-size // _BATCH), _BATCH))
    return moves, float(np.mean([on(rows)[0] for rows in batches]))


@in_float64
def best_outlook(examples: Sequence[Example], steps: int) -> Outlook:
    """The outlook that scores best on `examples`, to two digits, after `steps` of Adam through the SEIR equations."""
    moves = _train(_fit(examples, {}), np.zeros(len(_FIRST)), steps)[0]
    return Outlook(*(float(f"{value:.2g}") for value in _outlook(moves)))


@in_float64
def trials(examples: Sequence[Example], names: Sequence[str], steps: int) -> dict[str, float]:
    """The loss with each named constant of the fit halved and doubled, over the loss as they are.

    For a share or a memory it is the odds that are halved and doubled. The outlook is trained afresh each time.
    """

    def loss(changes: dict[str, float]) -> float:
        return _train(_fit(examples, changes), np.log(np.divide(ahead.OUTLOOK, _FIRST)), steps)[1]

    unchanged, found = loss({}), {}
    for name, factor in itertools.product(names, (0.5, 2)):
        value, is_share = (MODEL | SETTINGS._asdict())[name], name.endswith(("memory", "share", "fraction"))
        value *= factor / (1 + is_share * value * (factor - 1))
        found[f"{name} = {value:.3g}"] = loss({name: value}) / unchanged
    return found
