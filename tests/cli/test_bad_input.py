"""Bad input gets one message and exit status 2, before any computing, and costs no earlier result."""

from pathlib import Path

import pytest

from seirjax import inference, limits
from seirjax.errors import ComputationError
from seirjax.results import replacing
from tests.cli.support import contents, refused, seirjax


@pytest.fixture(autouse=True)
def earlier(tmp_path, monkeypatch):
    """A folder with a data file and an earlier result in out/, both of which must outlast the test."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SEIRJAX_DEBUG", raising=False)
    for name in ("fit", "sample", "fit_each"):
        monkeypatch.setattr(inference, name, lambda *_, **__: pytest.fail("the computing started"))
    Path("cases.csv").write_text("date,new\n" + "".join(f"2020-03-{day:02},{day * 3}\n" for day in range(1, 20)))
    with replacing("out") as staging:
        (staging / "summary.json").write_text("{}")
    before = contents(tmp_path)
    yield
    assert contents(tmp_path).items() >= before.items()
    assert not list(tmp_path.rglob(".seirjax-*"))


@pytest.mark.parametrize("command", ["run", "fit", "sample", "simulate"])
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("missing.csv --population 1e6", "missing.csv: no such file"),
        ("france --set model.latnt_period=5", '"model.latnt_period". Did you mean "latent_period"'),
        ("france --set model.latent_period=-1", "latent_period must be a positive number"),
        ("cases.csv --population 100", "more than the population of 100"),
    ],
)
def test_the_common_mistakes_are_named(command, arguments, words):
    assert words in refused(f"{command} {arguments} --out out --json")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run frnace", 'Did you mean "france"'),
        ("run cases.csv", "--population"),
        ("run cases.csv --population 1e6 --intervention 9/3/2020", "2020-03-15"),
        ("run france --intervention 2020-03-17", "NAME=2020-03-17"),
        ("run france --set nonsense", "KEY=VALUE"),
        ("run france --set 'model.R0={between=[1'", "Quote it whole"),
        ("run france --populations cases.csv", "--by"),
        ("run france --by region", "names no column"),
        ("run france --set sampler.chains=257", "less than or equal to 256"),
        ("run france --set format=2", "Upgrade seirjax"),
        ("read cases.csv --where a=1 --where a=2", "two values"),
        ("init france", "not a data file"),
        ("compare out out", "seirjax did not write it"),
    ],
)
def test_a_mistake_in_the_flags_gets_its_remedy(line, words):
    assert words in refused(line)


@pytest.mark.parametrize(
    ("line", "limit"),
    [
        ("simulate france --days 10001", limits.DAYS),
        ("run cases.csv --population 1e6 --start 1920-03-01", limits.DAYS),
        ("fit france --intervention lockdown=2120-03-15", limits.DAYS),
        ("sample france --set sampler.draws=1000000000000", limits.DRAWS),
        ("sample france --set sampler.chains=201", limits.DRAWS),
        ("fit france --set model.latent_stages=1000000000", limits.STAGES),
        ("fit france --set model.infectious_stages=33", limits.STAGES),
        ("fit france" + "".join(f" --intervention k{k}={9 + k / 10}" for k in range(200)), limits.INTERVENTIONS),
    ],
    ids=["days", "start", "date", "draws", "chains", "latent stages", "infectious stages", "interventions"],
)
def test_a_job_past_a_limit_is_refused(line, limit):
    assert f"past the limit of {limit:,}" in refused(f"{line} --out out")


@pytest.mark.parametrize("command", ["run", "fit", "sample", "simulate"])
@pytest.mark.parametrize("out", ["cases.csv", "cases.csv/inside"])
def test_an_out_that_cannot_be_written_is_refused_before_the_computing(command, out):
    message = refused(f"{command} france --out {out}")
    assert "--out" in message
    assert ("is a file, not a folder" in message) == (out == "cases.csv")


@pytest.mark.parametrize("command", ["run", "fit", "sample"])
def test_the_users_own_cases_csv_is_not_overwritten_by_the_results_copy(command):
    assert "cases.csv, which seirjax did not write" in refused(f"{command} cases.csv --population 1e6 --out .")


@pytest.mark.parametrize("name", ["__import__('os').mkdir('ran')", "constraints", "kl_divergence", "Normal.mro"])
def test_dist_reaches_only_distributions(name):
    Path("s.toml").write_text(f'[data]\nfile = "cases.csv"\n[model]\npopulation = 1e6\nR0 = {{ dist = "{name}" }}')
    assert "NumPyro has no distribution" in refused("run s.toml")
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (ComputationError("No start converged."), "Error: No start converged."),
        (MemoryError(), "Out of memory"),
        (ZeroDivisionError("oops"), "SEIRJAX_DEBUG=1"),
    ],
)
def test_a_failed_computation_has_status_1_and_no_traceback(monkeypatch, error, words):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(inference, "fit", fail)
    done = seirjax("fit france --out out --json", status=1)
    assert words in done.stderr
    assert not done.stdout


def test_a_decimal_comma_in_the_population_is_not_taken_for_thousands():
    assert "8.9e6" in seirjax("run cases.csv --population 8,9", status=2).stderr


def test_a_message_cannot_send_commands_to_the_terminal():
    assert "\x1b" not in refused("run france --set 'model.\x1b]0;title\x07=1'")
