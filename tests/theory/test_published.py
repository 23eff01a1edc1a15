"""The two-phase paper's runs, against an independent SciPy solution (DOP853 at 1e-12), to every digit recorded."""

from pathlib import Path

import jax
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import seirjax as sj
from seirjax import theory
from tests.theory.support import digits

MODEL = sj.Model(
    population=65e6, growth_rate=0.225, latent_period=4, infectious_period=1, reported_fraction=0.5, T=43.2, q=np.inf
)
FRANCE = MODEL.replace(initial_cases=5423 * np.exp(-8 * 0.225), T=8)  # day 0 is 7 March


@pytest.mark.parametrize(
    ("T", "expected"),
    [
        (43.2, ["11988.383", "2446.844", "10876.954", "2.327139"]),
        (40.1, ["5970.013", "1218.428", "5415.189", "2.327459"]),
    ],
)
def test_ending_all_contact_multiplies_cases_by_R0(T, expected):
    model = MODEL.replace(T=T)
    now = sj.simulate(model, T)
    assert np.array([now.E, now.I, now.R, sj.final_size(model) / now.R]).tolist() == list(map(digits, expected))


def test_day_43_2_has_the_papers_5438_confirmed_cases():
    assert float(sj.simulate(MODEL, 43.2).R1) == digits("5438.4771")


def test_in_the_first_version_I_rises_for_14_hours_more():
    now = sj.simulate(MODEL, 40.1)
    assert float(theory.days_still_rising(now.E, now.I, 4, 1)) == digits("0.58512")


@pytest.mark.parametrize(
    ("T", "ratio"),
    {
        1: "13.68786", 5: "3.12116", 10: "2.51106", 20: "2.34471",
        40: "2.32747", 60: "2.30797", 80: "1.61306", 100: "1.03332",
    }.items(),
)  # fmt: skip
def test_figure_2b_has_its_plateau(T, ratio):
    model = MODEL.replace(T=T)
    removed = sj.simulate(model, T).R
    assert float(sj.final_size(model) / removed) == digits(ratio)
    assert float(theory.size_if_contact_ends(model.R0, 65e6, removed).exact / removed) == digits(ratio)


@pytest.mark.parametrize(
    ("q", "size"),
    {
        1: "56361712.02", 1.7: "31592204.57", 2: "17453641.68", 2.3275: "1360507.11",
        2.5: "214990.37", 3: "75100.32", 10: "29688.78", np.inf: "25312.18",
    }.items(),
)  # fmt: skip
def test_figure_3_has_its_final_sizes(q, size):
    now = sj.simulate(MODEL, 43.2)
    assert float(theory.size_after_intervention(MODEL.R0, q, 65e6, now.R, now.E + now.I)) == digits(size)
    assert float(sj.final_size(MODEL.replace(q=q))) == digits(size)


@pytest.mark.parametrize(
    ("equation", "q", "size"),
    [
        (theory.size_if_uncontrolled, 1.7, "31574105.41"),
        (theory.size_if_controlled, 2.5, "220140.09"),
        (theory.size_if_controlled, 3, "75289.55"),
    ],
)
def test_figure_3_has_its_approximations(equation, q, size):
    assert float(equation(MODEL.R0, q, 65e6, sj.simulate(MODEL, 43.2).R).value) == digits(size)


def test_confirmed_cases_on_day_80_have_their_derivatives():
    value, slopes = jax.value_and_grad(lambda model: sj.simulate(model, 80.0).R1)(MODEL.replace(q=2.5))
    found = np.array([value, slopes.T, slopes.q, slopes.growth_rate]).tolist()
    assert found == list(map(digits, ["47232.5596", "9729.196", "-50743.07", "2353971.5"]))


@pytest.mark.parametrize(("q", "share"), [(1.6, "0.608495"), (4, "0.859411")])
def test_a_harder_cut_can_end_larger(q, share):
    assert float(sj.final_size(MODEL.replace(T=[60, 160], q=[q, 1])) / 65e6) == digits(share)


@pytest.mark.parametrize(("q", "total"), [(1.5, "294197.6"), (1.7, "154063.0"), (2, "79047.9"), (2.5, "41849.8")])
def test_figure_4_has_its_curves(q, total):
    assert FRANCE.initial_cases == digits("896.41587")
    assert float(sj.simulate(FRANCE.replace(q=q), np.arange(40)).R1[-1]) == digits(total)


@pytest.mark.parametrize(("end", "best"), [("2020-04-15", "1.75567"), ("2020-03-27", "1.68106")])
def test_least_squares_on_france_finds_q_near_1_7(end, best):
    cases = sj.read_cases(Path(__file__).parents[2] / "data" / "france.csv", start="2020-03-07", end=end)
    counts = cases["cumulative"].to_numpy()

    def squares(q):
        confirmed = np.asarray(sj.simulate(FRANCE.replace(q=q), np.arange(40)).R1)
        return (np.log(confirmed[: len(counts)] / counts) ** 2).sum()

    assert minimize_scalar(squares, bracket=(1.5, 2)).x == digits(best)
