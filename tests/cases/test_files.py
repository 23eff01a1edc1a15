"""Containers and limits."""

import bz2
import datetime
import gzip
import io
import json
import lzma
import subprocess
import sys
import zipfile

import openpyxl
import pandas as pd
import pytest
import xlwt

from seirjax import limits
from seirjax.cases import read_cases
from seirjax.errors import InputError

DAYS = pd.date_range("2020-03-01", periods=3)
FRAME = pd.DataFrame({"date": DAYS, "new": [5, 2, 1200]})
CSV = FRAME.to_csv(index=False).encode()
RECORDS = [{"date": str(day.date()), "new": count} for day, count in FRAME.to_numpy()]
TOTALS = {"2020-03-01": 5, "2020-03-02": 7, "2020-03-03": 1207}


def saved(save, **options):
    file = io.BytesIO()
    save(file, **options)
    return file.getvalue()


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def workbook(merge=None, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if merge:
        sheet.merge_cells(merge)
    return saved(book.save)


def xls():
    book = xlwt.Workbook()
    sheet = book.add_sheet("cases")
    for k, (day, count) in enumerate([["date", "new"], *FRAME.to_numpy()]):
        sheet.write(k, 0, day, xlwt.easyxf(num_format_str="D-MMM-YY"))
        sheet.write(k, 1, count)
    return saved(book.save)


ROWS = [["date", "new"], *FRAME.to_numpy().tolist()]
CONTAINERS = {
    "gzip": lambda: gzip.compress(CSV),
    "bzip2": lambda: bz2.compress(CSV, 1),
    "xz": lambda: lzma.compress(CSV, preset=0),
    "zip": lambda: zipped(
        {"data/cases.csv": CSV, "__MACOSX/._cases.csv": b"\0\5", "README": "Daily cases.\nUse freely."}
    ),
    "xlsx": lambda: workbook(notes=[["About"], ["Daily cases"]], cases=[["Outbreak"], [], *ROWS, ["Total", 1207]]),
    "zipped xlsx": lambda: zipped({"cases.xlsx": workbook(cases=ROWS)}),
    "xls": xls,
    "ods": lambda: saved(FRAME.to_excel, engine="odf"),
    "parquet": lambda: saved(FRAME.to_parquet),
    "parquet with an index": lambda: saved(FRAME.set_index("date").to_parquet),
    "records": lambda: json.dumps(RECORDS),
    "wrapped records": lambda: json.dumps({"meta": {"n": 3}, "features": [{"attributes": r} for r in RECORDS]}),
    "json lines": lambda: "\n".join(map(json.dumps, RECORDS)),
    "json columns": lambda: json.dumps(pd.DataFrame(RECORDS).to_dict("list")),
    "json by date": lambda: json.dumps({"timeline": {r["date"]: {"new": r["new"]} for r in RECORDS}}),
    "pandas' json": lambda: FRAME.to_json(date_format="iso"),
    "pandas' split json": lambda: FRAME.to_json(date_format="iso", orient="split"),
    "pandas' table json": lambda: FRAME.to_json(orient="table"),
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_a_container_is_known_by_its_content(totals, container):
    assert totals(CONTAINERS[container]()) == TOTALS


@pytest.mark.parametrize("container", CONTAINERS)
def test_a_file_cut_short_is_refused(read, container):
    content = CONTAINERS[container]()
    with pytest.raises(InputError):
        read(content[: len(content) // 2])


def test_an_xls_cut_short_anywhere_is_refused(read):
    content = CONTAINERS["xls"]()
    for length in range(8, len(content), 128):
        with pytest.raises(InputError):
            read(content[:length])


@pytest.mark.parametrize(
    "source",
    [
        FRAME,
        FRAME.set_index("date"),
        FRAME.astype({"new": "Int64", "date": str}).iloc[::-1],
        pd.Series([5, 2, 1200], DAYS.tz_localize("Asia/Tokyo"), name="new"),
        pd.Series([5.0, 2, 1200], DAYS.to_period()),
        pd.Series([5, 2, 1200], DAYS.date),
        FRAME.assign(region="A").set_index(["region", "date"]),
    ],
)
def test_pandas_objects_are_read_and_left_unchanged(source):
    before = source.copy()
    assert read_cases(source)["cumulative"].to_dict() == dict(zip(DAYS, TOTALS.values(), strict=True))
    assert source.equals(before)


def test_standard_input_is_read_as_bytes(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CSV))))
    assert read_cases("-")["new"].tolist() == [5, 2, 1200]


def test_a_typed_decimal_is_never_taken_for_thousands(read):
    rows = [["date", "new"], [datetime.date(2020, 3, 1), 987], [datetime.date(2020, 3, 2), 1.234]]
    assert read(workbook(cases=rows))["new"].tolist() == [987, 1.234]


def test_json_keyed_by_region_has_groups(totals):
    assert totals(json.dumps({"A": RECORDS, "B": RECORDS[:1]}), where={"group": "A"}) == TOTALS


def test_several_sheets_need_a_choice(totals):
    book = workbook(North=ROWS[:2], South=ROWS)
    with pytest.raises(InputError, match="--sheet North"):
        totals(book)
    assert totals(book, sheet="south") == totals(book, sheet=3) == TOTALS


def test_a_merged_label_belongs_to_each_of_its_rows(totals):
    rows = [["region", *ROWS[0]], ["B", *ROWS[1]], ["A", *ROWS[1]], *([None, *row] for row in ROWS[2:])]
    assert totals(workbook("A3:A5", cases=rows), where={"region": "A"}) == TOTALS


@pytest.mark.parametrize(
    "pack",
    [
        bytes,
        gzip.compress,
        bz2.compress,
        lambda data: zipped({"a": data}),
        lambda data: gzip.compress(data) + gzip.compress(b"\n"),
    ],
)
def test_a_file_past_the_limit_is_refused_packed_or_not(read, monkeypatch, pack):
    monkeypatch.setattr(limits, "FILE_BYTES", 10_000)
    with pytest.raises(InputError, match="past the limit of 10,000"):
        read(pack(CSV + b"\n" * 20_000))


def test_a_stray_cell_far_away_is_refused_before_the_sheet_is_loaded(read):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["ZZ100000"] = 1
    with pytest.raises(InputError, match="stray cells"):
        read(saved(book.save))


def test_a_missing_file_gets_its_nearest_neighbour(write):
    with pytest.raises(InputError, match=r'Did you mean "cases\.csv"'):
        read_cases(write(CSV, "cases.csv").with_name("case.csv"))


def test_reading_imports_no_jax(write):
    script = "import sys, seirjax; seirjax.read_cases(sys.argv[1]); sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script, write(CSV)], check=False).returncode == 0


@pytest.mark.parametrize("container", ["xlsx", "ods", "parquet"])
def test_a_workbook_or_parquet_file_is_held_to_the_limit_by_its_unpacked_size(read, monkeypatch, container):
    frame = FRAME.assign(note=[letter * 30_000 for letter in "abc"])
    content = {
        "xlsx": lambda: saved(frame.to_excel),
        "ods": lambda: saved(frame.to_excel, engine="odf"),
        "parquet": lambda: saved(frame.to_parquet, compression="gzip"),
    }[container]()
    monkeypatch.setattr(limits, "FILE_BYTES", 2 * len(content))
    with pytest.raises(InputError, match="unpacked, is past the limit"):
        read(content)


def test_standard_input_stops_being_read_at_the_limit(monkeypatch):
    stream = io.BytesIO(bytes(20_000_000))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(stream))
    monkeypatch.setattr(limits, "FILE_BYTES", 10_000)
    with pytest.raises(InputError, match="past the limit"):
        read_cases("-")
    assert stream.tell() < 5_000_000


@pytest.mark.parametrize("container", ["gzip", "parquet", "records", "xls"])
@pytest.mark.parametrize(("limit", "value", "what"), [("FILE_COLUMNS", 1, "columns"), ("FILE_CELLS", 5, "cells")])
def test_a_table_too_wide_or_too_large_is_refused(read, monkeypatch, container, limit, value, what):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match=f"{what} is past the limit of {value}"):
        read(CONTAINERS[container]())


def test_a_line_list_with_a_mistyped_century_is_refused_before_its_days_are_filled(read):
    with pytest.raises(InputError, match="days is past the limit"):
        read("onset\n1920-03-01\n2020-03-02\n2020-03-02")
