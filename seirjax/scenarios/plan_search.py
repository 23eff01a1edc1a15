"""The least effort along one number, q or T, when more effort need not mean fewer cases."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from seirjax.runtime.progress import Progress
from seirjax.scenarios.plan_problem import MARGIN, Problem

POINTS = 65
PRECISION = 1e-9


class Found(NamedTuple):
    """The least effort that will do, or else what comes closest; and a greater effort that fails again, if any."""

    x: float
    relapse: float | None = None


def least(problem: Problem, easy: float, hard: float, progress: Progress) -> Found:
    """The x nearest to `easy`, on the way to `hard`, that keeps to the limits.

    Before a release, a harder cut can end larger. So the whole range is scanned before any root is trusted.
    """

    def level(x: float) -> float:
        return float(problem.levels(np.array([[x]]))[0])

    grid, levels = np.linspace(easy, hard, POINTS), np.empty(POINTS)
    for i, x in enumerate(grid):
        progress("plans", i, POINTS)
        levels[i] = level(x)
    progress("plans", POINTS, POINTS)

    closest = (np.inf, easy)
    for i, x in enumerate(grid):
        before, after, value = max(i - 1, 0), min(i + 1, POINTS - 1), levels[i]
        if value > 0 and (i == 0 or value < levels[before] - PRECISION) and value <= levels[after]:
            # What will do may be a window narrower than the grid, at the bottom of a dip.
            dip = optimize.minimize_scalar(level, bounds=sorted(grid[[before, after]]), options={"xatol": PRECISION})
            value, x = (dip.fun, dip.x) if dip.fun < value - PRECISION else (value, x)
        if value <= 0:
            failing = grid[i + 1 :][levels[i + 1 :] > 0]
            return Found(_boundary(problem, grid[before], x), float(failing[0]) if failing.size else None)
        if value < closest[0] - MARGIN:
            closest = (value, x)
    return Found(float(closest[1]))


def _boundary(problem: Problem, failing: float, passing: float) -> float:
    """Where the limits start to hold, from the side on which they do: Newton's method, kept inside its bracket."""
    x = passing
    for _ in range(100):
        excess = problem.excess([x])
        draw = np.argsort(excess.max(1))[problem.rank - 1]
        constraint = excess[draw].argmax()
        level = excess[draw, constraint]
        failing, passing = (x, passing) if level > 0 else (failing, x)
        if -MARGIN < level <= 0 or abs(failing - passing) < PRECISION**1.5 * max(1.0, abs(x)):
            break
        slope = problem.among([draw]).jacobian([x])[0, constraint, 0]
        with np.errstate(divide="ignore", invalid="ignore"):
            x = x - (level + MARGIN / 2) / slope
        if not min(failing, passing) < x < max(failing, passing):
            x = (failing + passing) / 2
    return float(passing)
