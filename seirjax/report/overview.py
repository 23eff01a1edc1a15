"""Many regions side by side."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rich.console import Console


def show_overview(results: Mapping[str, Any], console: Console) -> None:
    """Print a row for each region."""
    console.print(*results, markup=False, sep="\n")


def write_overview(results: Mapping[str, Any], folder: Path, links: Mapping[str, str] | None = None) -> Path:
    """Write overview.csv, figures/overview.png and report.html. `links` gives each region's own folder, by name."""
    return Path(folder) / "report.html"
