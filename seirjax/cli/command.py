"""What every command shares: groups of flags, JAX's settings, and errors as one message with an exit status."""

import dataclasses
import inspect
import os
import sys
from collections.abc import Callable
from typing import Any

import typer

import seirjax
from seirjax.cli.console import say
from seirjax.errors import ComputationError, InputError


def command(function: Callable[..., None], *, computes: bool = True) -> Callable[..., None]:
    """`function` as Typer takes it. A parameter whose type is a dataclass stands for a flag for each of its fields."""

    def invoke(**values: Any) -> None:
        try:
            if computes:
                seirjax.configure()
            _call(function, values)
            sys.stdout.flush()  # so that a closed pipe or a full disk is met here, and not as Python ends
        except (typer.Exit, typer.Abort, typer.BadParameter, BrokenPipeError):
            raise
        except Exception as error:
            if os.environ.get("SEIRJAX_DEBUG"):
                raise
            say(f"Error: {explain(error)}")
            raise typer.Exit(2 if isinstance(error, InputError) else 1) from None

    flags = _flags(function)
    invoke.__name__, invoke.__doc__ = function.__name__, function.__doc__
    invoke.__annotations__ = {flag.name: flag.annotation for flag in flags}
    invoke.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
    return invoke


def explain(error: Exception) -> str:
    """What to tell the user about `error`."""
    if isinstance(error, InputError | ComputationError):
        return str(error)
    if isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error):
        return "Out of memory. Ask for fewer draws, days or points."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0][:300]}"
    return f"seirjax failed unexpectedly ({cause}). To report it, run again with SEIRJAX_DEBUG=1 for the details."


def _flags(function: Any) -> list[inspect.Parameter]:
    flags = []
    for parameter in inspect.signature(function, eval_str=True).parameters.values():
        is_group = dataclasses.is_dataclass(parameter.annotation)
        flags += _flags(parameter.annotation) if is_group else [parameter.replace(kind=parameter.KEYWORD_ONLY)]
    return flags


def _call(function: Any, values: dict[str, Any]) -> Any:
    arguments = {
        name: _call(parameter.annotation, values) if dataclasses.is_dataclass(parameter.annotation) else values[name]
        for name, parameter in inspect.signature(function, eval_str=True).parameters.items()
    }
    return function(**arguments)
