"""The benchmark's judge, and its cheapest contestants. No time is asserted."""

import runpy
import shutil
from pathlib import Path

import pytest

RUN = runpy.run_path(str(Path(__file__).parents[1] / "experiments" / "benchmarks" / "run.py"))
FAST = {"count": 1000, "seconds": 0.1, "error": 1e-9, "means": {"q": [2.3, 0.01]}}


@pytest.mark.parametrize(("seconds", "cells"), [(1, ["10.0 ×", "6 ×", "met"]), (0.5, ["5.00 ×", "6 ×", "missed"])])
def test_a_ratio_is_held_to_its_floor(seconds, cells):
    assert RUN["compare"](RUN["RACES"]["stan"], FAST, FAST | {"seconds": seconds})[2:] == cells


@pytest.mark.parametrize("fault", [{"error": 2e-6}, {"error": float("nan")}, {"means": {"q": [2.5, 0.01]}}])
def test_a_wrong_answer_on_either_side_gets_no_ratio(fault):
    for pair in (FAST, FAST | fault), (FAST | fault, FAST):
        with pytest.raises(RUN["Failed"], match="void"):
            RUN["compare"](RUN["RACES"]["stan"], *pair)


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs a C compiler with OpenMP")
def test_the_c_peer_is_accurate_and_no_more_so_than_it_must_be(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", "gcc")
    assert 1e-7 < RUN["Bench"](tmp_path, small=True).result("sweeps c")["error"] <= 1e-6


def test_a_peer_that_cannot_run_is_reported_as_such(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", str(tmp_path / "no-compiler"))
    bench = RUN["Bench"](tmp_path, small=True)
    bench.results["sweeps seirjax"] = FAST
    table, whole = RUN["races"](bench, ["c"])
    assert "could not run: FileNotFoundError" in table
    assert not whole
