"""JSON and pandas objects to tables."""

import json
from typing import Any

import numpy as np
import pandas as pd

from seirjax.cases.columns import Column, cell_text
from seirjax.cases.dates import looks_like_date
from seirjax.cases.delimited import require_size
from seirjax.cases.table import Table, name_apart
from seirjax.errors import InputError


def named_table(columns: list[Column]) -> Table:
    """The table of columns that came with their names."""
    return Table(name_apart(columns), np.arange(1, len(columns[0].codes) + 1 if columns else 0), named=True)


def grid_table(rows: list[list[Any]]) -> Table:
    """The table of rows among which the header is yet to be found."""
    width = max(map(len, rows), default=0)
    require_size(len(rows), width)
    columns = [Column.from_values(row[k] if k < len(row) else "" for row in rows) for k in range(width)]
    return Table(columns, np.arange(1, len(rows) + 1))


def read_frame(source: pd.DataFrame | pd.Series) -> Table:
    """The table of a pandas object. Its index counts as a column unless it only numbers the rows."""
    frame = source.to_frame(source.name or "count") if isinstance(source, pd.Series) else source
    parts = []
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if name is not None or not pd.api.types.is_integer_dtype(values):
            parts.append(("day" if name is None and values.dtype.kind == "m" else name, values))
        elif isinstance(source, pd.Series) and frame.index.nlevels == 1:
            parts.append(("day", values))
    parts = [part for part in parts if part[0] is None or part[0] not in list(frame.columns)]
    columns = []
    for name, values in [*parts, *frame.items()]:
        label = " ".join(map(cell_text, name)) if isinstance(name, tuple) else cell_text(name)
        try:
            codes, distinct = pd.factorize(values, use_na_sentinel=False)
        except TypeError:  # cells that hold lists
            continue
        column = Column.from_values(distinct, label)
        columns.append(Column(label, column.codes[codes], column.texts))
    return named_table(columns)


def read_json(text: str) -> Table:
    """The table in a JSON document, or in JSON Lines."""
    try:
        try:
            document = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            document = json.loads("[" + ",\n".join(filter(str.strip, text.split("\n"))) + "]")
        records = _records(document)
        if records and all(isinstance(record, list) for record in records):
            return grid_table(records)
        flat = [_flatten(record) if isinstance(record, dict) else {"count": record} for record in records]
    except json.JSONDecodeError as error:
        raise InputError(f"the JSON is broken at line {error.lineno}, column {error.colno}: {error.msg}.") from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError(
            "this JSON is no table. It should be a list of records, each with a date and a count."
        ) from None
    names = list(dict.fromkeys(name for record in flat for name in record))
    require_size(len(flat), len(names))
    return named_table([Column.from_values((record.get(name) for record in flat), cell_text(name)) for name in names])


def _flatten(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    if not prefix and not any(isinstance(value, dict | list) for value in record.values()):
        return record
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat |= _flatten(value, f"{prefix}{key}.")
        elif not isinstance(value, list):
            flat[prefix + key] = value
    return flat


def _records(node: Any) -> list[Any]:
    """The rows of a document: its list of records, however it is wrapped, or its columns turned into rows."""
    if not isinstance(node, dict):
        return node if isinstance(node, list) else []
    if isinstance(node.get("columns"), list) and isinstance(node.get("data"), list):
        rows = [dict(zip(map(str, node["columns"]), row, strict=True)) for row in node["data"] if isinstance(row, list)]
        index = node.get("index")
        return [{"index": day} | row for day, row in zip(index, rows, strict=True)] if index else rows
    if node and all(looks_like_date(key) or (key.isdigit() and len(key) == 13) for key in node):
        return [{"date": day} | (row if isinstance(row, dict) else {"count": row}) for day, row in node.items()]
    nested: dict[str, Any] = {key: value for key, value in node.items() if isinstance(value, dict | list) and value}
    if nested and all(isinstance(value, dict) and all(map(str.isdigit, value)) for value in nested.values()):
        rows_seen = dict.fromkeys(row for value in nested.values() for row in value)
        return [
            {"date" if len(row) == 13 else "row": row} | {key: nested[key].get(row) for key in nested}
            for row in rows_seen
        ]
    if nested and all(isinstance(value, list) and not isinstance(value[0], dict | list) for value in nested.values()):
        return [dict(zip(nested, row, strict=True)) for row in zip(*nested.values(), strict=True)]
    nested.pop("schema", None)  # it describes the columns
    parts = {key: rows for key, value in nested.items() if (rows := _records(value))}
    if not parts:
        return []
    longest = max(parts.values(), key=len)
    alike = {
        key: rows
        for key, rows in parts.items()
        if all(isinstance(row, dict) for row in rows)
        and isinstance(longest[0], dict)
        and rows[0].keys() == longest[0].keys()
    }
    if len(alike) < 2:
        return longest
    name = "group" + "_" * sum(key.startswith("group") for key in longest[0])
    return [{name: key} | row for key, rows in alike.items() for row in rows]
