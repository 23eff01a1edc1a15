"""What the profiles and other optima say about a fit: whether it is the only answer, and whether a prior chose it."""

from typing import NamedTuple

import numpy as np

from seirjax.errors import Notice
from seirjax.inference import cautions
from seirjax.inference.engine import Engine
from seirjax.inference.profiles import EACH_SIDE
from seirjax.inference.search import Search

FLAT = 1.92  # a rise in the loss that a 95% likelihood-ratio interval still admits
CLOSE = 3.0  # the gap within which another optimum is a real alternative
CONFLICT = 4.5  # three standard deviations
# Depletion can mimic any slowdown that the model lacks, so it must win by far more than chance alone would ask.
DECISIVE = 20.0


class Rivals(NamedTuple):
    flat: set[str]  # unknowns whose profiles do not close
    disputed: set[str]  # unknowns and derived quantities that a real alternative puts elsewhere
    conflicts: dict[str, float]  # unknowns that their priors hold back, with the value that the data prefer
    warnings: list[Notice]


def find_rivals(engine: Engine, found: Search, weights: np.ndarray) -> Rivals:
    """Read the profiles and the ends of the other starts."""
    names, sd = engine.problem.names, np.sqrt(np.diag(found.covariance))
    best = engine.describe(found.z)
    depleted = best.infected_share[0] > cautions.DEPLETED
    flat, conflicts = set(), {}
    warnings: list[Notice] = []
    points, gaps = [found.others], [found.gaps]
    for name, profile in found.profiles.items():
        described = engine.describe(profile.z)
        if profile.rise[[0, -1]].min() < FLAT:
            flat.add(name)
        if not weights[names.index(name)]:  # then the profile is of the loss itself, and each point is an alternative
            spared = described.infected_share < cautions.DEPLETED / 10
            points.append(profile.z[spared & depleted])
            gaps.append(profile.rise[spared & depleted])
        elif profile.rise[EACH_SIDE] > CONFLICT:
            lowest = int(np.argmin(profile.rise))
            value, share = described.values[name][lowest], described.infected_share[lowest]
            if depleted or share <= cautions.DEPLETED:
                conflicts[name] = float(value)
            elif not warnings:
                warnings.append(_ruled_out(name, value, share))
    if not warnings and found.gaps.min() < -0.01:
        better = engine.describe(found.others[np.argmin(found.gaps)])
        for name in cautions.beyond_prior(engine, {name: better.values[name][0] for name in names})[:1]:
            warnings.append(_ruled_out(name, better.values[name][0], better.infected_share[0]))

    z, gap = np.vstack(points), np.concatenate(gaps)
    apart = np.abs(z - found.z) > 3 * sd
    # Ends with the very same loss lie along one flat valley.
    candidates = np.flatnonzero(apart.any(1) & (gap < DECISIVE) & (gap > 0.01))
    if candidates.size:
        candidates = candidates[np.argsort(gap[candidates])]
        described = engine.describe(z[candidates])
        spares = depleted & (described.infected_share < cautions.DEPLETED / 2)
        real = spares | ((gap[candidates] < CLOSE) & (candidates < len(found.others)))
        if real.any():
            k = int(np.argmax(spares if spares.any() else real))
            disputed = [name for name, far in zip(names, apart[candidates[k]], strict=True) if far]
            listed = ", ".join(
                f"{name} = {described.values[name][k]:.3g} against {best.values[name][0]:.3g}" for name in disputed[:4]
            )
            message = (
                f"A quite different fit explains these data too: {listed}. It has {described.infected_share[k]:.1%} "
                f"infected against {best.infected_share[0]:.1%}, and a log density lower by {gap[candidates[k]]:.1f}, "
                "which a small fault in the model could reverse. Decide between them with outside evidence: a "
                "serological survey, deaths, or priors that you can defend."
            )
            return Rivals(flat, set(disputed), conflicts, [Notice("multiple_optima", message)])
    return Rivals(flat, set(), conflicts, warnings)


def _ruled_out(name: str, value: float, share: float) -> Notice:
    return Notice(
        "multiple_optima",
        f"The counts alone fit better with {name} near {value:.2g}, where the epidemic slows because {share:.0%} of "
        "the population has been infected. Your prior rules that out, so it is not the fit given here. A serological "
        "survey would test it.",
    )
