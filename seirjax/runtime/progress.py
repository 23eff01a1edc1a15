"""How long computations report their progress without printing."""

from collections.abc import Callable

Progress = Callable[[str, int, int], None]
"""Called with the name of the work in hand, the units done and the units in all."""


def silent(work: str, done: int, total: int) -> None:
    """The progress callback that shows nothing."""
