import csv
import io
import json

import numpy as np
import pandas as pd
import pytest

from seirjax.errors import Notice
from seirjax.results import file_name, to_json, write_csv


def test_json_has_null_for_every_number_it_cannot_hold():
    data = {"a": [np.nan, np.float32("inf")], "b": np.array([1.0, -np.inf]), "c": (pd.NA, np.True_, Notice("x", "y"))}
    read = json.loads(to_json(data), parse_constant=pytest.fail)
    assert read == {"a": [None, None], "b": [1.0, None], "c": [None, True, {"code": "x", "message": "y"}]}


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=1", " =1", "\r=1", "x\r=1", 'x",=1'])
@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_no_cell_header_or_label_of_a_csv_starts_a_formula(text, dtype):
    table = pd.DataFrame({text: pd.Series([text], index=[text], dtype=dtype)})
    rows = list(csv.reader(io.StringIO(write_csv(table, index=True), newline=None)))
    assert [len(row) for row in rows] == [2, 2]
    assert not any(cell.lstrip().startswith(tuple("=+-@")) for row in rows for cell in row)


def test_numbers_and_plain_names_are_written_as_they_are():
    table = pd.DataFrame({"place": ["Île-de-France", "-12"], "value": [-0.5, 0.1 + 0.2]})
    assert write_csv(table) == "place,value\nÎle-de-France,-0.5\n-12,0.30000000000000004\n"


@pytest.mark.parametrize("text", ["", "..", "../up", "/etc/x", "a\\b", "\0", "語" * 300])
def test_a_file_name_from_any_text_is_one_usable_name(text, tmp_path):
    (tmp_path / file_name(text)).mkdir()
    assert [path.name for path in tmp_path.iterdir()] == [file_name(text)]
