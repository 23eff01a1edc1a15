"""A result in sentences that someone who is no mathematician can repeat."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

from seirjax.report import words
from seirjax.report.quantities import Quantity, chance_below_one, day_text, first_reproduction, start_day, stem
from seirjax.scenarios.what_if_result import EARLIER, LATER

if TYPE_CHECKING:
    from seirjax.inference import Estimate
    from seirjax.results import Result

_UNSETTLED = {"high_r_hat", "divergences", "not_converged"}


class Findings(NamedTuple):
    """The main answer, and the others in order of weight."""

    lead: str
    rest: list[str]


def findings(result: Result) -> Findings:
    """What `result` says, each number with its interval and with what it rests on."""
    estimate = result.estimate
    if not estimate.trusted:
        poor = [message for code, message in result.warnings if code == "poor_fit"]
        remedies = [f"Try {message.rpartition(' Try ')[2]}" for message in poor if " Try " in message]
        return Findings("The model does not fit these counts, so this result gives no estimates.", remedies[:1])
    count = len(estimate.study.interventions)
    # The latest intervention that the data have seen leads, since it describes the present.
    seen = [k for k in range(count) if start_day(estimate, k) < estimate.study.days]
    sentences = [_growth(estimate), *(_intervention(estimate, k) for k in range(count))]
    lead = sentences.pop(seen[-1] + 1 if seen else 0)
    rest = [*_caveats(result), *sentences, *_reporting(estimate), *_timing(result), _final_size(result)]
    return Findings(lead, [sentence for sentence in [*rest, _undetermined(estimate)] if sentence])


def _caveats(result: Result) -> list[str]:
    codes = {notice.code for notice in result.warnings}
    caveats = {
        "The computation did not settle, so treat every number here as provisional.": codes & _UNSETTLED,
        "The model misses a pattern in the data, so these intervals may be too narrow.": "poor_fit" in codes,
        "A quite different fit also explains the counts: see the warnings.": "multiple_optima" in codes,
        "This is a least-squares fit: it has no intervals, so it does not say how sure any number is.": (
            result.study.least_squares
        ),
    }
    return [sentence for sentence, applies in caveats.items() if applies]


def _not_determined(estimate: Estimate, subject: str, quantity: Quantity, unit: str = "") -> str:
    if not quantity.has_interval:
        return f"These data do not determine {subject}: very different values fit about as well."
    return f"These data say little about {subject}: {quantity.text(estimate.study, unit)} is largely the prior."


def _growth(estimate: Estimate) -> str:
    study, rate, R = estimate.study, Quantity.of(estimate, "growth_rate"), first_reproduction(estimate)
    if not rate.identified and not rate.assumed:
        return _not_determined(estimate, "how fast cases grew at first", rate, " a day")
    first = start_day(estimate, 0) if study.interventions else math.inf
    when = f"before {day_text(study, first)}" if 0 < first < study.days else "at first"
    if rate.lower <= 0 <= rate.upper or rate.value == 0:
        pace = f"cases were neither clearly rising nor falling, at a rate of {rate.text(study, '%')} a day"
    else:
        times = [math.log(2) / abs(each) for each in rate.three]
        every = words.with_interval(times[0], *sorted(times[1:]), " days")
        pace = f"cases {'doubled' if rate.value > 0 else 'halved'} every {every}"
    opening = f"The study assumes that {when}" if rate.assumed else when.replace(when[0], when[0].upper(), 1)
    if not R.identified and not R.assumed:
        return f"{opening} {pace}. {_not_determined(estimate, 'how many others each infected', R)}"
    return f"{opening} {pace}, and each case infected {'' if R.assumed else 'about '}{R.text(study, ' others')}."


def _intervention(estimate: Estimate, position: int) -> str:
    study, names = estimate.study, estimate.study.interventions
    name, day = names[position], start_day(estimate, position)
    R, q, T = (Quantity.of(estimate, f"{letter}[{name}]") for letter in "RqT")
    when = f"{'' if T.assumed else 'about '}{day_text(study, day)}"
    when += "" if name.startswith("intervention") else f" ({name})"
    if not R.identified and not R.assumed:
        return _not_determined(estimate, f"how many others each case infects after {when}", R)

    before = Quantity.of(estimate, f"R[{names[position - 1]}]") if position else first_reproduction(estimate)
    sentence = f"After {when} each case {'infected' if day < study.days else 'would infect'} about "
    sentence += R.text(study, " others")
    if before.identified or before.assumed:
        sentence += f", {_direction(estimate, before, R)} {before.apart(study)[0]}"
    sentences = [sentence + ".", _verdict(estimate, R)]
    if q.assumed:
        sentences.insert(1, f"That follows from the study's assumption that contacts are divided by {q.text(study)}.")
    if not T.assumed:
        dated = f"The change is dated to {T.text(study)}."
        sentences.append(dated if T.identified else _not_determined(estimate, "its date", T))
    return " ".join(sentences)


def _direction(estimate: Estimate, before: Quantity, after: Quantity) -> str:
    """A fall or a rise is claimed only if nearly all draws agree."""
    fell = float(after.value < before.value)
    if after.name in estimate.draws:
        earlier = estimate.draws[before.name]
        if before.name == "R0":
            earlier = earlier * (1 - estimate.draws.get("immune_fraction", estimate.model.immune_fraction))
        fell = (estimate.draws[after.name] < earlier).mean()
    if after.value == before.value or 0.025 < fell < 0.975:
        return "no clear change from"
    return "down from" if fell > 0.5 else "up from"


def _verdict(estimate: Estimate, R: Quantity) -> str:
    depleted = any(notice.code == "susceptibles_depleted" for notice in estimate.warnings)
    aside = " These figures leave out the immunity that built up, which lowers them further." if depleted else ""
    if (chance := chance_below_one(estimate, R.name)) is None:
        side = "below 1, so the epidemic shrinks" if R.value < 1 else "not below 1, so the epidemic does not shrink"
        return f"That is {side}{' until enough people are immune' * (R.value >= 1)}.{aside}"
    if 0.05 < chance < 0.95:
        opening = "Whether that is enough to shrink the epidemic is open"
    else:
        opening = f"That is very {'likely' if chance > 0.5 else 'unlikely to be'} enough to shrink the epidemic"
    return f"{opening}: the chance that it is below 1 is {words.probability(chance)}.{aside}"


def _reporting(estimate: Estimate) -> list[str]:
    study, sentences = estimate.study, []
    for name in (name for name in study.priors if name.startswith("reported_fraction")):
        share, when = Quantity.of(estimate, name), ""
        if stem(name) != name:
            when = f" from {Quantity.of(estimate, name.replace('reported_fraction', 'reporting_T', 1)).text(study)}"
        elif study.settings.reporting:
            when = " at first"
        if share.identified:
            sentences.append(f"About {share.text(study, '%')} of infections were confirmed{when}.")
        else:
            remedy = "" if study.surveys else " A serological survey would settle it."
            sentences.append(_not_determined(estimate, f"the share of infections confirmed{when}", share, "%") + remedy)
    if "delay" in study.priors and (delay := Quantity.of(estimate, "delay")).identified:
        sentences.append(f"A case was confirmed on average {delay.text(study, ' days')} after it stopped infecting.")
    return sentences


def effects_are_known(estimate: Estimate) -> bool:
    """Whether the data, or the study itself, settle the growth and every intervention's effect on it."""
    names = ["growth_rate", *(f"R[{name}]" for name in estimate.study.interventions)]
    return all((each := Quantity.of(estimate, name)).identified or each.assumed for name in names)


def _timing(result: Result) -> list[str]:
    what_if = result.what_if
    if what_if is None or not {EARLIER, LATER} <= set(what_if.scenarios) or not effects_are_known(result.estimate):
        return []
    rows = [what_if.table.loc[label, "cases"] for label in (EARLIER, LATER)]
    if not all(words.is_number(row["ratio"]) for row in rows) or all(abs(row["ratio"] - 1) < 0.005 for row in rows):
        return []
    sooner, later = (
        words.with_interval(row["ratio"], row["ratio_lower"], row["ratio_upper"], " times", pivot=1) for row in rows
    )
    subject = "the intervention" if len(result.study.interventions) == 1 else "every intervention"
    return [
        f"In the model, with {subject} a week earlier the cases by {day_text(result.study, what_if.days)} would have "
        f"been {sooner} what they were; a week later, {later}."
    ]


def for_ever(estimate: Estimate) -> str:
    """The assumption under every final size."""
    if not estimate.study.interventions:
        return "If contacts never change"
    return f"If the measures in force after {day_text(estimate.study, start_day(estimate, -1))} stay for ever"


def _final_size(result: Result) -> str:
    estimate, study = result.estimate, result.study
    size, opening = Quantity.of(estimate, "final_size"), for_ever(estimate)
    middle, ends = size.apart(study)
    if not size.identified and not ends:
        return "These data do not determine how many people will be infected in all."
    if not size.identified:
        return f"{opening}, anywhere from {ends} people are infected in all (95%). These data do little to narrow that."
    if ends and size.upper > 5 * size.lower:
        sentence = f"{opening}, the number infected in all is very uncertain: {ends} people (95%), centred on {middle}."
    else:
        sentence = f"{opening}, about {size.text(study, ' people')} are infected in all."
    share = Quantity.of(estimate, "reported_fraction")
    if share.assumed and share.value < 1:
        return f"{sentence} That rests on the assumption that {share.text(study, '%')} of infections are confirmed."
    return sentence + ("" if share.identified else " That rests on the prior for the share confirmed.")


def _undetermined(estimate: Estimate) -> str:
    """The unknowns that the data leave open, other than those with a sentence of their own."""
    told = ("reported_fraction", "reported_fraction[", "growth_rate", "T[")
    left = [Quantity.of(estimate, name) for name in estimate.study.priors if stem(name) not in told]
    left = [each for each in left if not each.identified]
    names = list(dict.fromkeys("the weekday pattern" if stem(each.name) == "weekday[" else each.name for each in left))
    if not names:
        return ""
    why = "what is shown is largely the prior" if left[0].has_interval else "very different values fit about as well"
    return f"These data do not determine {words.listed(names)}: {why}."
