"""A result on the terminal."""

from typing import Any

from rich.console import Console


def show(result: Any, console: Console) -> None:
    """Print the table of estimates. Warnings are left to the caller, for standard error."""
    console.print(result.parameters.to_string(), markup=False)
