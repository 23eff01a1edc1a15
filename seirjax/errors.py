"""The three ways seirjax says that something is wrong."""

import difflib
from collections.abc import Iterable
from typing import NamedTuple


class InputError(ValueError):
    """Bad input. The message names the place, the cause and the remedy. Exit status 2 on the command line."""


class ComputationError(RuntimeError):
    """A computation that could not give a trustworthy number. Exit status 1 on the command line."""


class Notice(NamedTuple):
    """A warning that travels with a result: a stable `code` for programs, a `message` for people."""

    code: str
    message: str


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choices nearest to a mistyped `word`, or lists them if none is near.

    >>> suggest("Frnace", ["France", "Italy"])
    'Did you mean "France"?'
    """
    by_folded = {choice.casefold(): choice for choice in choices}
    if near := difflib.get_close_matches(word.casefold(), by_folded, n=3):
        return "Did you mean " + " or ".join(f'"{by_folded[match]}"' for match in near) + "?"
    listed = [f'"{choice}"' for choice in by_folded.values()]
    return "Choose from " + ", ".join(listed[:20]) + (", …" if len(listed) > 20 else ".")
