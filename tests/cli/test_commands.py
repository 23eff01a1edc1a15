"""The commands from end to end, on one small study so that they share their compiles."""

import io
import json
import shutil
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import seirjax as sj
from tests.cli.support import contents, refused, seirjax

STUDY = """
[data]
file = "regions.csv"
start = 2020-03-01

[model]
population = 1e6
growth_rate = 0.2
latent_period = 4
infectious_period = 1
reported_fraction = 0.5
initial_cases = 200

[interventions.closure]
T = 2020-03-09

[observation]
likelihood = "poisson"

[sampler]
chains = 2
warmup = 200
draws = 400
"""
TRUE_Q = {"North": 2.0, "South/East": 3.0}
NORTH = "study.toml --where region=North"


def confirmed(q, days=24):
    """R1 of the study's model on each day, by SciPy."""
    contact, infectious = (1 + 4 * 0.2) * (1 + 0.2), 200 * 0.2 / 0.5

    def slope(t, state):
        S, E, I, _ = state
        infections = contact / (q if t > 8 else 1) * S * I / 1e6
        return -infections, infections - E / 4, E / 4 - I, 0.5 * I

    start = [1e6 - 5.8 * infectious - 400, 4.8 * infectious, infectious, 200]
    return solve_ivp(slope, (0, days), start, t_eval=range(days + 1), rtol=1e-9, atol=1e-9).y[3]


@pytest.fixture(scope="module", autouse=True)
def home(tmp_path_factory):
    """A folder with the study, and data for two regions and for one without cases."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("home"))
        noise = np.random.default_rng(0)
        new = {name: [200, *noise.poisson(np.diff(confirmed(q)))] for name, q in TRUE_Q.items()} | {"Isle": 0}
        table = pd.DataFrame(new, pd.date_range("2020-03-01", periods=25, name="date"))
        table.melt(var_name="region", value_name="new cases", ignore_index=False).to_csv("regions.csv")
        Path("study.toml").write_text(STUDY)
        Path("people.csv").write_text("name,population\nnorth,1000000\nSouth/East,1000000\nIsle,900\n")
        yield


@pytest.fixture(scope="module")
def run():
    return seirjax(f"run {NORTH} --out first --seed 7")


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text(), parse_constant=pytest.fail)


def test_run_recovers_q_and_writes_the_whole_folder(run):
    q = summary("first")["parameters"]["q[closure]"]
    assert abs(q["estimate"] - 2) < 3 * q["sd"] < 0.1
    assert "q[closure]" in run.stdout
    assert "first/report.html" in run.stderr
    assert {"study.toml", "cases.csv", "posterior.nc", "sweep.nc", "report.html"} <= contents(Path("first")).keys()
    assert list(Path("first/figures").iterdir())
    assert not summary("first")["notices"]


def test_load_result_gives_back_the_summary_and_what_arviz_needs(run):
    result = sj.load_result("first")
    assert result.summary() == summary("first")
    mean = result.parameters.loc["q[closure]", "mean"]
    for data in (result.posterior.arviz, az.from_netcdf("first/posterior.nc")):
        assert float(data.posterior["q"].mean()) == pytest.approx(mean)


def test_a_moved_folder_reruns_to_the_same_numbers_with_the_same_seed(run, tmp_path, monkeypatch):
    first = summary("first")
    shutil.copytree("first", tmp_path / "moved")
    monkeypatch.chdir(tmp_path)
    again = json.loads(seirjax("run moved --seed 7 --json").stdout)
    assert again == summary("results/moved") == first


def test_compare_prefers_the_true_date_and_refuses_other_data(run):
    seirjax(f"sample {NORTH} --intervention closure=2020-03-12 --out late")
    models = json.loads(seirjax("compare late first --json --out ranking").stdout)["models"]
    assert list(models) == pd.read_csv("ranking/comparison.csv")["model"].tolist() == ["first", "late"]
    assert seirjax("compare late first").stdout.startswith("first predicts left-out reports best")
    assert "two or more" in refused("compare first")


def test_by_fits_each_region_and_one_that_fails_stops_no_other():
    done = seirjax("fit study.toml --by region --populations people.csv --out each --json")
    regions = json.loads(done.stdout)["regions"]
    assert "No result for Isle" in done.stderr
    assert regions["Isle"]["error"]
    for name, q in TRUE_Q.items():
        result = sj.load_result(Path("each", regions[name]["folder"]))
        assert result.study.title == name
        assert result.parameters.loc["q[closure]", "estimate"] == pytest.approx(q, rel=0.05)
    assert "South/East" in Path("each/overview.csv").read_text()
    assert "many regions" in refused("compare each each")


def test_run_by_gives_a_region_the_posterior_that_it_has_alone(run):
    seirjax(f"run {NORTH} --by region --population 1e6 --out alone --seed 7")
    region = summary("alone")["regions"]["North"]
    assert region["parameters"] == summary("first")["parameters"]
    assert f'href="{region["folder"]}/report.html"' in Path("alone/report.html").read_text(encoding="utf-8")
    assert Path("alone", region["folder"], "report.html").is_file()


def test_by_asks_for_populations_and_says_when_no_region_works():
    assert "--populations FILE" in refused("fit regions.csv --by region")
    assert "None of the 3 regions" in refused("fit regions.csv --by region --population 10")


def test_a_full_disk_leaves_the_earlier_result_whole(run):
    resource = pytest.importorskip("resource")
    before, usual = contents(Path()), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, usual[1]))  # the text files fit, and the draws do not
    try:
        done = seirjax(f"sample {NORTH} --out first --seed 7", status=1)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert "Any earlier result is as it was" in done.stderr
    assert contents(Path()) == before


def test_simulate_prints_scipys_path_for_plain_numbers_and_for_a_result(run):
    Path("plain.toml").write_text(STUDY[STUDY.index("[model]") :].replace("T = 2020-03-09", "T = 8\nq = 2.5"))
    estimate = summary("first")["parameters"]["q[closure]"]["estimate"]
    for source, q in (("plain.toml", 2.5), ("first", estimate)):
        table = pd.read_csv(io.StringIO(seirjax(f"simulate {source} --days 24").stdout))
        np.testing.assert_allclose(table["R1"], confirmed(q), rtol=1e-5)
    assert table["date"].iloc[-1] == "2020-03-25"
    assert json.loads(seirjax("simulate plain.toml --days 24 --json --out path").stdout) == summary("path")


def test_init_writes_the_study_that_the_flags_describe_and_overwrites_nothing():
    line = "init regions.csv --where region=North --population 1e6 --intervention 2020-03-09 --out new/north.toml"
    assert seirjax(line).stdout == "new/north.toml\n"
    cases = sj.read_cases("regions.csv", where={"region": "North"})
    written = sj.load_study("new/north.toml")
    expected = sj.study_from_cases(cases, population=1e6, interventions="2020-03-09")
    assert (written.fixed, written.priors) == (expected.fixed, expected.priors)
    assert written.cases.equals(expected.cases)
    assert "will not be overwritten" in refused(line)


def test_init_flags_a_population_that_it_had_to_make_up():
    assert "placeholder" in seirjax("init regions.csv --where region=North").stderr
    assert "placeholder" in sj.load_study("regions.toml").settings.notes


def test_read_prints_the_series_alone_on_standard_output():
    done = seirjax("read - --end 2020-03-14", stdin="Datum;Neue Fälle\n13.03.2020;4\n14.03.2020;1\n15.03.2020;9\n")
    assert done.stdout == "date,new,cumulative\n2020-03-13,4,4\n2020-03-14,1,5\n"
    assert done.stderr.startswith('Read "Neue Fälle" as new cases')
