"""What every contestant shares: the accuracy asked of it, the clock, and the line that it reports to run.py."""

import argparse
import json
import time
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np

Setting = TypeVar("Setting")

ACCURACY = 1e-6
TOLERANCES = [float(f"{digit}e-{power}") for power in range(5, 12) for digit in (3, 1)]


def relative_error(found: Any, exact: Any) -> float:
    """The largest over all elements. NaN counts as infinite."""
    return float(np.nan_to_num(np.abs(np.asarray(found) / exact - 1), nan=np.inf).max())


def cheapest(settings: Iterable[Setting], error: Callable[[Setting], float]) -> Setting:
    """The first of `settings` that is accurate enough, so that no peer pays for digits that nobody asked for."""
    for setting in settings:
        if error(setting) <= ACCURACY:
            return setting
    raise SystemExit(f"no setting reaches {ACCURACY:g}")


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[Any, dict[str, float]]:
    """The result of `work`, with the elapsed and processor seconds of its fastest run."""
    runs = []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), time.process_time()
        result = work()
        runs.append((time.perf_counter() - wall, time.process_time() - cpu))
    return result, dict(zip(("seconds", "cpu_seconds"), min(runs), strict=True))


def contest(contestants: dict[str, Callable[[bool], dict[str, Any]]]) -> None:
    """Run the contestant named on the command line, and print its measurements as one line of JSON."""
    parser = argparse.ArgumentParser()
    parser.add_argument("contestant", choices=contestants)
    parser.add_argument("--small", action="store_true")
    args = parser.parse_args()
    print("\n" + json.dumps(contestants[args.contestant](args.small)))
