"""The report: figures/ and one HTML file that opens offline."""

import html
from pathlib import Path
from typing import Any


def write_report(result: Any, folder: Path) -> Path:
    """Write figures/ and report.html into `folder`, and return the page's path."""
    path = Path(folder) / "report.html"
    path.write_text(f"<!doctype html><title>{html.escape(result.study.title)}</title>", encoding="utf-8")
    return path
