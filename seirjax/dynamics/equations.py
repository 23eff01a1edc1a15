"""Bacaër's SEIR equations, written once. Every solver in seirjax works from this term."""

import functools
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import diffrax


class State(NamedTuple):
    """People by compartment. A tuple of scalars, which XLA keeps in registers and `vmap` turns into vectors."""

    S: Any
    E: tuple[Any, ...]  # one entry a stage; none in SIR
    I: tuple[Any, ...]
    R: Any  # R1 + R2. Nothing depends on it, so a solver may reset it to count removals since the last report.


class Rates(NamedTuple):
    """The rates in force, a day. The field is linear in them, so scaling them rescales time."""

    contact: Any  # a / (q N)
    latent: Any  # of leaving one latent stage
    removal: Any  # of leaving one infectious stage

    def scaled(self, days: Any) -> "Rates":
        """The rates under which one unit of time lasts `days`."""
        return Rates(*(rate * days for rate in self))


def total(stages: Sequence[Any]) -> Any:
    """The sum over stages."""
    return functools.reduce(operator.add, stages) if stages else 0.0


def field(t: Any, y: State, rates: Rates) -> State:
    """S' = −aSI/N, E' = aSI/N − bE, I' = bE − cI, R' = cI, with E and I as chains of stages."""
    flows = [
        y.S * total(y.I) * rates.contact,
        *(people * rates.latent for people in y.E),
        *(people * rates.removal for people in y.I),
    ]
    net = tuple(map(operator.sub, flows, flows[1:]))
    return State(S=-flows[0], E=net[: len(y.E)], I=net[len(y.E) :], R=flows[-1])


TERM = diffrax.ODETerm(field)
