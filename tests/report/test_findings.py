"""The sentences say what the draws support, and no more."""

import dataclasses
import re

import numpy as np
import pandas as pd
import pytest

import seirjax as sj
from seirjax.report import tables
from seirjax.report.findings import findings
from seirjax.report.sliders import slider_data
from tests.report.support import between, fitted, result, study, untrusted

RATE = {"model__growth_rate": 0.25}  # R0 = (1 + 4 × 0.25)(1 + 0.25) = 2.5


def said(outcome):
    lead, caveats, rest = findings(outcome)
    return " ".join([lead, *caveats, *rest])


def row(outcome, name):
    return next(cells for cells in tables.parameters(outcome.estimate).rows if cells[0].text == name)


@pytest.mark.parametrize(
    ("q", "sentence"),
    [
        ((2.78, 3.57), "0.79 others (95%: 0.70 to 0.90), down from 2.5. * very likely: the chance is over 99%."),
        ((2.0, 3.125), "1.0 others (95%: 0.8 to 1.2), down from 2.5. * still open: the chance is 50%."),
        ((1.25, 1.667), "1.7 others (95%: 1.5 to 2.0), down from 2.5. * very unlikely: the chance is under 1%."),
        ((0.8, 1.25), "no clear change from 2.5. *"),
        ((0.97, 1.4), "probably down from 2.5. *"),
        ((0.5, 0.8), "), up from 2.5. *"),
    ],
)
def test_lead_states_the_effect_as_firmly_as_the_draws_allow(q, sentence):
    lead = findings(result(study(**RATE), {"q[lockdown]": q})).lead
    assert lead.startswith("After 11 March (lockdown) each case infected about")
    assert re.search(re.escape(sentence).replace(r"\*", ".*"), lead), lead


def test_last_intervention_that_the_data_have_seen_leads():
    dates = {"advice": "2020-03-06", "closure": "2020-03-14", "release": "2020-05-01"}
    lead, _, rest = findings(result(study(dates, interventions__release__q=1, **RATE)))
    assert lead.startswith("After 14 March (closure)")
    assert "After 1 May (release) each case would infect about 2.5 others" in " ".join(rest)
    assert "the study's assumption that contacts are divided by 1." in " ".join(rest)


def test_day_numbers_are_the_files_own():
    assert findings(result(study(dated=False))).lead.startswith("After day 110 (lockdown)")


def test_assumed_growth_is_not_presented_as_a_finding():
    outcome = result(study(**RATE))
    assert "The study assumes that before 11 March cases doubled every 2.77 days" in said(outcome)
    assert [card.doubt for card in tables.cards(outcome.estimate)] == ["assumed", "", "", "assumed", "assumed"]


@pytest.mark.parametrize(
    ("rates", "phrase"),
    [
        (-between(0.05, 0.1), "cases halved every 10 days (95%: 7 to 14)"),
        (np.linspace(-0.02, 0.06, 200), "cases were neither clearly rising nor falling"),
    ],
)
def test_cases_that_may_not_be_growing_get_no_doubling_time(rates, phrase):
    falling = study({}, model__growth_rate={"between": [-0.15, 0.15]}, model__initial_infectious=50)
    assert phrase in findings(result(falling, {"growth_rate": rates})).lead


def test_doubling_time_without_an_upper_bound_says_so():
    outcome = result(study())
    outcome.parameters.loc["doubling_time", ["estimate", "lower", "upper"]] = 23.1049, 8.66, np.nan
    assert [cell.text for cell in row(outcome, "doubling_time")[1:]] == ["23", "8.7 or more"]


def test_share_that_the_data_do_not_inform_is_called_the_prior_wherever_it_counts():
    free = study(model__reported_fraction={"between": [0.2, 0.8]})
    outcome = result(free, {"reported_fraction": np.linspace(0.2, 0.8, 200)}, doubtful=["reported_fraction"])
    assert "is largely the prior. A serological survey would settle it." in said(outcome)
    assert "infected in all. That rests on the prior for the share confirmed." in said(outcome)
    assert tables.cards(outcome.estimate)[-1].doubt == row(outcome, "reported_fraction")[1].detail != ""


def test_estimate_outside_its_own_interval_is_not_quoted():
    outcome = result(study(**RATE))
    outcome.parameters.loc["R[lockdown]", "estimate"] = 1.48
    assert findings(outcome).lead.startswith("These data do not determine how many others each case infects")
    assert "1.48" not in said(outcome) + str(tables.cards(outcome.estimate)) + str(row(outcome, "R[lockdown]"))
    assert "chance" not in (said(outcome) + str(tables.cards(outcome.estimate))).lower()


def test_doubt_from_a_rival_optimum_is_not_blamed_on_a_flat_likelihood():
    outcome = result(study(), doubtful=["R[lockdown]"], warnings=[("multiple_optima", "Another fit.")])
    lead, caveats, _ = findings(outcome)
    assert lead.startswith("These data do not settle")
    assert caveats == ["A quite different fit also explains the counts."]


def test_suspected_delay_withholds_the_verdict_and_its_chance():
    outcome = result(study(**RATE), {"q[lockdown]": (1.8, 2)}, warnings=[("delay_suspected", "The counts turn late.")])
    assert findings(outcome).lead.endswith("cannot say whether the measures shrink the epidemic.")
    assert "Reports seem to lag" in findings(outcome).caveats[0]
    assert "chance" not in (said(outcome) + str(tables.cards(outcome.estimate))).lower()
    assert row(outcome, "R[lockdown]")[1].detail == row(outcome, "final_size")[1].detail == "may be biased"


def test_share_that_only_the_bend_of_the_curve_gives_is_quoted_with_its_condition():
    free = study(model__reported_fraction={"between": [0.2, 0.8]})
    outcome = result(free, {"reported_fraction": (0.3, 0.4)}, warnings=[("unconfirmed_immunity", "…")])
    assert "If immunity slowed the epidemic, about 35%" in said(outcome)
    assert row(outcome, "final_size")[1].detail == "if immunity slowed it"
    assert row(outcome, "growth_rate")[1].detail == ""


def test_unconfirmed_immunity_withholds_the_verdict_and_its_chance():
    outcome = result(study(**RATE), {"q[lockdown]": (1.2, 1.3)}, warnings=[("unconfirmed_immunity", "…")])
    assert findings(outcome).lead.endswith("cannot say whether the measures shrink the epidemic.")
    assert "chance" not in (said(outcome) + str(tables.cards(outcome.estimate))).lower()


@pytest.mark.parametrize(
    ("code", "given"), [("assumed_periods", True), ("delay_suspected", False), ("unconfirmed_immunity", False)]
)
def test_sliders_give_a_chance_only_when_the_findings_do(code, given):
    outcome = result(study(**RATE), {"q[lockdown]": (1.2, 1.3)}, warnings=[(code, "…")])
    assert slider_data(outcome.estimate)["chances"] == ("the chance is" in said(outcome)) == given


@pytest.mark.parametrize("code", ["high_r_hat", "divergences", "not_converged"])
def test_unsettled_computation_makes_every_number_provisional(code):
    assert "provisional" in findings(result(study(), warnings=[(code, "…")])).caveats[0]
    assert not findings(result(study())).caveats


def test_fit_without_intervals_gives_no_chance_and_says_why():
    text = said(result(sj.load_study("france_paper"), {"q[lockdown]": (1.75, 1.76)}, intervals=False))
    assert "about 1.33 others, down from 2.33" in text
    assert "it has no intervals" in text
    assert "95%" not in text
    assert "chance" not in text


def test_untrusted_fit_gives_a_remedy_and_no_number():
    text = said(untrusted(study()))
    assert text.endswith("gives no estimates. Try one wave at a time.")
    assert not re.search(r"\d", text)


def test_wide_final_size_leads_with_its_range():
    assert re.search(r"very uncertain: 1,000 to \S+ people", said(result(study(), {"final_size": (1e3, 1e5)})))


def test_spread_over_the_assumed_periods_is_a_finding():
    table = pd.DataFrame({"R0": [1.62, 3.48, np.nan], "R[lockdown]": [1.012, 0.91, np.nan]})
    outcome = dataclasses.replace(sj.Result(study(), fitted(study())), sensitivity=table)
    assert "1.6 to 3.5 others at first, and 0.91 to 1.01 after 11 March." in said(outcome)
