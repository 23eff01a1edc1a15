"""Strict JSON, CSV that is safe to open in a spreadsheet, and file names made from users' text."""

import datetime
import json
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from seirjax.errors import Notice

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def to_json(data: Any) -> str:
    """Strict JSON: null for NaN and infinity, ISO text for dates.

    >>> json.loads(to_json({"sd": np.nan, "day": pd.Timestamp("2020-03-15"), "n": np.arange(2)}))
    {'sd': None, 'day': '2020-03-15', 'n': [0, 1]}
    """
    return json.dumps(plain(data), indent=2, allow_nan=False) + "\n"


def write_json(data: Any, path: Path) -> None:
    """Write `data` as strict JSON."""
    path.write_text(to_json(data), encoding="utf-8")


def plain(value: Any) -> Any:
    """`value` in the types that strict JSON has."""
    if isinstance(value, Notice):
        return value._asdict()
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if value is pd.NA or value is pd.NaT or (isinstance(value, float) and not math.isfinite(value)):
        return None
    if isinstance(value, datetime.date | np.datetime64):
        return pd.Timestamp(value).isoformat().removesuffix("T00:00:00")
    return plain(value.tolist()) if hasattr(value, "tolist") else value


def write_csv(table: pd.DataFrame, path: Path | None = None, *, index: bool = False) -> str:
    """The table as CSV, also written to `path` if given. Text that a spreadsheet would run gets a leading apostrophe.

    >>> write_csv(pd.DataFrame({"location": ["=1+1", "Peru"], "value": [-1, 2]})).split()
    ['location,value', "'=1+1,-1", 'Peru,2']
    """
    table = table.reset_index() if index else table
    safe = table.apply(lambda column: column if column.dtype.kind in "biufmM" else column.map(_as_text))
    text = safe.rename(columns=_as_text).to_csv(index=False, lineterminator="\n")
    if path is not None:
        path.write_text(text, encoding="utf-8", newline="")
    return text


def _as_text(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    # The writer quotes a cell with a line feed, but a lone carriage return would start a new row.
    return ("'" if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else "") + cell.replace("\r", "\n")


def file_name(text: str) -> str:
    """A name for a file or folder that is like `text`, and can lead nowhere else.

    >>> file_name("../Côte d'Ivoire")
    'Côte-d-Ivoire'
    """
    return re.sub(r"\W+", "-", text)[:60].strip("-") or "unnamed"
