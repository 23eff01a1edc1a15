import numpy as np
import pytest

import seirjax as sj
from seirjax.cli.explore import explore
from seirjax.report.explorer import PRESETS


@pytest.fixture(scope="module")
def explorer(tmp_path_factory):
    explore(folder := tmp_path_factory.mktemp("explore") / "page")
    return folder / "explore.html"


def value(page, name, key="value"):
    return float(page.get_attribute(f"#{name}", f"data-{key}"))


def test_france_gives_the_final_size_of_the_papers_example(visit, explorer):
    page = visit(explorer)
    assert value(page, "R0") == pytest.approx(2.3275)
    assert value(page, "threshold") == pytest.approx(1 - 1 / 2.3275)
    assert value(page, "size") == pytest.approx(214_990, rel=1e-3)
    assert page.inner_text("#size") == "215,000"


@pytest.mark.parametrize(("preset", "R0"), [("belgium", 3), ("belgium_flattened", 1.7)])
def test_belgium_peaks_where_the_sir_formula_says(visit, explorer, preset, R0):
    page = visit(explorer)
    page.click(f"[data-preset={preset}]")
    assert value(page, "peak") == pytest.approx(11e6 * (1 - (1 + np.log(R0)) / R0), rel=1e-3)
    assert page.is_disabled("#show-E")


@pytest.mark.parametrize(
    "moved",
    [
        {"T": 60, "q": 1.5, "days": 400},
        {"contact_rate": 4, "latent_period": 0.5, "infectious_period": 21, "T": 8, "q": 10, "days": 100},
        {
            "contact_rate": 0.6,
            "latent_period": 14,
            "infectious_period": 7,
            "immune_fraction": 0.4,
            "q": 1,
            "days": 1000,
        },
        {"contact_rate": 4, "latent_period": 0.5, "infectious_period": 0.5, "T": 5, "q": 0.5, "days": 60},
    ],
    ids=["late and weak", "fastest", "slow and vaccinated", "shortest periods"],
)
def test_sliders_agree_with_python(visit, explorer, moved):
    page = visit(explorer)
    for name, number in moved.items():
        page.fill(f"#{name}", str(number))
    arguments = {name: float(number) for name, number in (PRESETS["france"]["values"] | moved).items()}
    days, _ = int(arguments.pop("days")), arguments.pop("capacity")
    model, drawn = sj.Model(**arguments), page.locator("#chart").evaluate("chart => chart.curve")
    whole = np.minimum(np.arange(1001.0), days)  # one shape for all, so one compile
    path = sj.simulate(model, whole)
    for letter, people in {"S": path.S, "E": path.E, "I": path.I, "R": path.R1 + path.R2}.items():
        assert drawn[letter] == pytest.approx(np.asarray(people)[: days + 1], rel=1e-3, abs=0.5), letter
    near = np.maximum(value(page, "peak", "day") + np.linspace(-5, 5, 1001), 0)
    highest = max(np.max(sj.simulate(model, near).I), np.max(path.I))
    assert value(page, "peak") == pytest.approx(float(highest), rel=1e-3)
    assert value(page, "size") == pytest.approx(float(sj.final_size(model)), rel=1e-3)


def test_peak_too_far_off_to_follow_is_not_given_a_day(visit, explorer):
    page = visit(explorer)
    for name, number in {"contact_rate": "0.05", "infectious_period": "20.5", "latent_period": "14", "q": "1"}.items():
        page.fill(f"#{name}", number)
    assert page.inner_text("#peak-detail").startswith("on day")
    page.fill("#immune_fraction", "0.02")  # R = 1.0045
    assert page.inner_text("#peak-detail") == "still rising after 50 years"


def test_every_slider_goes_to_both_ends_by_keyboard_on_a_phone(visit, explorer):
    page = visit(explorer, 360)
    for key in ("End", "Home"):
        for slider in page.locator("input[type=range]").all():
            slider.press(key)
            assert "NaN" not in page.inner_html("#lab")
    assert value(page, "R0") == pytest.approx(0.01 * 0.5)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
