"""Three unknown dates in Germany's counts for March and April 2020, beside those of Dehning et al. (Science, 2020).

The data are time_series_covid19_confirmed_global.csv, which you download from github.com/CSSEGISandData/COVID-19.
"""

import argparse
from pathlib import Path

import pandas as pd

import seirjax as sj

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("cases", type=Path, help="time_series_covid19_confirmed_global.csv")
parser.add_argument("--small", action="store_true", help="a quick run, with too few draws to quote")
args = parser.parse_args()
sj.configure()

DEHNING = {"events": "2020-03-09", "schools": "2020-03-16", "contact_ban": "2020-03-23"}
half_week = pd.Timedelta(days=3.5)
weeks = {name: [pd.Timestamp(date) - half_week, pd.Timestamp(date) + half_week] for name, date in DEHNING.items()}
settings = {
    "model.latent_period": 4,
    "model.infectious_period": 1,
    "model.growth_rate": {"between": [0.1, 0.5]},
    # Counts cannot tell a longer delay from later dates, so its prior is narrow, and the dates rest on it.
    "observation.delay": {"mean": {"between": [4, 8]}, "sd": 3},
    "observation.weekday": not args.small,
} | ({"sampler": {"chains": 2, "warmup": 200, "draws": 200}} if args.small else {})
cases = sj.read_cases(args.cases, where={"Country/Region": "Germany"}, start="2020-03-01", end="2020-04-30")
dates = {name: {"between": week} for name, week in weeks.items()}
study = sj.study_from_cases(cases, population=83e6, interventions=dates, title="Germany, 2020", overrides=settings)

posterior = sj.sample(study)
print(posterior)
print(f"Divergences: {int(posterior.groups['sample_stats']['diverging'].sum())}")
for name, theirs in DEHNING.items():
    row = posterior.parameters.loc[f"T[{name}]"]
    middle, lower, upper = (f"{study.date(round(row[key])):%d %b}" for key in ("estimate", "lower", "upper"))
    print(f"{name}: {middle} (95%: {lower} to {upper}); Dehning et al. about {pd.Timestamp(theirs):%d %b}")
