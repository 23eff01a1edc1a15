"""Figure 4 of Bacaër's two-phase paper: by how much did France's measures of 15 March 2020 divide contacts?"""

import argparse
from pathlib import Path

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

import seirjax as sj

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path("results/experiments"), help="folder for the figure")
parser.add_argument("--small", action="store_true", help="a quick run (this one always is)")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)
sj.configure()

file = Path(__file__).resolve().parents[1] / "data" / "france.csv"
reported = sj.read_cases(file, start="2020-03-07", end="2020-04-15")["cumulative"]
days = (reported.index - reported.index[0]).days.to_numpy()

# Day 0 is 7 March. The start lies on the exponential that reaches the 5,423 cases of 15 March.
model = sj.Model(population=65e6, growth_rate=0.225, latent_period=4, infectious_period=1, reported_fraction=0.5)
model = model.replace(initial_cases=5423 * np.exp(-8 * model.growth_rate), T=8, q=1)


def confirmed(q: float) -> pd.Series:
    return pd.Series(np.asarray(sj.simulate(model.replace(q=q), days).R1), reported.index)


def squares(q: float, end: str) -> float:
    return (np.log(confirmed(q) / reported)[:end] ** 2).sum()


best = {end: minimize_scalar(squares, bracket=(1.5, 2), args=(end,)).x for end in ("2020-04-15", "2020-03-27")}
for end, q in best.items():
    print(f"Least squares on ln R1 with data to {end}: q = {q:.5f}, R0/q = {model.R0 / q:.2f}")
print("The paper, with data to 2020-04-15: q near 1.7")
curves = {q: confirmed(q) for q in (1.5, 1.7, 2, 2.5)}
for q, curve in curves.items():
    print(f"Confirmed by 15 April at q = {q}: {curve.iloc[-1]:,.1f} (reported: {reported.iloc[-1]:,.0f})")

plt.style.use("tableau-colorblind10")
figure, ax = plt.subplots(figsize=(7.5, 4.5), layout="constrained")
for (q, curve), style in zip(curves.items(), ["C3--", "C1-", "C0-.", "C4--"], strict=True):
    ax.plot(curve, style, label=f"contacts divided by q = {q}")
ax.plot(reported, "o", color="black", markersize=3, label="reported")
ax.axvline(pd.Timestamp("2020-03-15"), color="grey", linestyle=":", label="measures of 15 March")
ax.xaxis.set(major_locator=mdates.WeekdayLocator(mdates.SU), major_formatter=mdates.DateFormatter("%d %b"))
ax.set(yscale="log", ylabel="confirmed cases, running total")
ax.set_title("France, 2020: q = 1.7 follows the counts until April, when they slow further")
ax.legend(loc="lower right")
figure.savefig(args.out / "france_cut.png")
