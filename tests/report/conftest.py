import os
import shutil

import pandas as pd
import pytest

import seirjax as sj
from seirjax.report.page import write_report
from seirjax.results.analysis import timing_map
from tests.report import support
from tests.report.support import HOSTILE


@pytest.fixture(scope="session")
def full():
    """A result with every part, and every feature that the page's own solver must follow."""
    study = support.study(
        {"advice": {"between": ["2020-03-04", "2020-03-08"]}, HOSTILE: "2020-03-11"},
        title=HOSTILE,
        notes=f"See `{HOSTILE}`.",
        model__latent_stages=2,
        model__immune_fraction=0.1,
        observation__delay={"mean": {"between": [1, 6]}, "sd": 2},
        reporting={"testing": {"T": "2020-03-16", "reported_fraction": 0.7}},
    )
    values = {"T[advice]": (4, 6), "q[advice]": (1.05, 1.3), f"q[{HOSTILE}]": (1.9, 3.2), "delay": (2, 4)}
    fit = support.with_profiles(support.fitted(study, values, warnings=[("not_identified", f"About {HOSTILE}.")]))
    periods = {"latent_period": [4, 4, 6, 6], "infectious_period": [1, 2, 1, 2]}
    outcomes = {"R0": [2.3, 2.8, 3.0, 3.6], f"q[{HOSTILE}]": [2.5, 3.1, 3.3, 4], f"R[{HOSTILE}]": [0.84, 0.8, 0.8, 0.7]}
    return sj.Result(
        study,
        fit,
        sweep=timing_map(fit),
        what_if=sj.what_if(fit),
        prior_predictive=fit.predict_reports(),
        sensitivity=pd.DataFrame(periods | outcomes),
    )


@pytest.fixture(scope="session")
def full_report(full, tmp_path_factory):
    return write_report(full, tmp_path_factory.mktemp("full"))


@pytest.fixture(scope="module")
def browser():
    """The system's Chromium, or else Playwright's own. Its event loop must not outlive the module, and meet Dask's."""
    missing = pytest.fail if os.environ.get("SEIRJAX_REQUIRE_BROWSER") == "1" else pytest.skip
    try:
        from playwright.sync_api import Error, sync_playwright
    except ImportError:
        missing("Playwright is not installed: pip install -e '.[dev]'")
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    with sync_playwright() as playwright:
        try:
            chromium = playwright.chromium.launch(executable_path=path)
        except Error as error:
            missing(f"No browser: install chromium, or run `playwright install chromium`. {error.message[:120]}")
        yield chromium
        chromium.close()


@pytest.fixture
def visit(browser):
    """Opens a file. The test fails if the page writes to the console, throws, or asks for anything but itself."""
    contexts, faults = [], []

    def open_page(path, width=1200, **options):
        contexts.append(browser.new_context(viewport={"width": width, "height": 800}, offline=True, **options))
        page, own = contexts[-1].new_page(), (path.as_uri(), "data:")
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
        page.goto(path.as_uri())
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert not faults
