"""Figure 1 of Bacaër's two-phase paper: France's confirmed cases, and their growth rate in three windows."""

import argparse
from pathlib import Path

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import pandas as pd

import seirjax as sj

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path("results/experiments"), help="folder for the figure")
parser.add_argument("--small", action="store_true", help="a quick run (this one always is)")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)

cases = sj.read_cases(Path(__file__).resolve().parents[1] / "data" / "france.csv", end="2020-03-29")
lines = {
    "25 Feb to 15 Mar": sj.log_linear_growth(cases, "2020-02-25", "2020-03-15"),
    "7 to 15 Mar": sj.log_linear_growth(cases, "2020-03-07", "2020-03-15"),
    "16 to 29 Mar": sj.log_linear_growth(cases, "2020-03-16", "2020-03-29"),
}

table = {
    "growth rate: paper": ["0.31", "0.225", "-"],
    "growth rate: ours": [f"{line.growth_rate:.4f}" for line in lines.values()],
    "doubling days: paper": ["2.2", "3.1", "4.9"],
    "doubling days: ours": [f"{line.doubling_time:.2f}" for line in lines.values()],
}
print(pd.DataFrame(table, index=list(lines)).to_string())
for window, line in lines.items():
    for warning in line.warnings:
        print(f"{window}: {warning.message}")

plt.style.use("tableau-colorblind10")
figure, (linear, logarithmic) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
before, after = (lines[window].doubling_time for window in ("7 to 15 Mar", "16 to 29 Mar"))
figure.suptitle(f"France's total doubled every {before:.1f} days before 15 March 2020, and every {after:.1f} after")
for ax in (linear, logarithmic):
    ax.plot(cases["cumulative"], "o", color="black", markersize=3, label="reported", zorder=3)
    ax.axvline(pd.Timestamp("2020-03-15"), color="grey", linestyle=":", label="measures of 15 March")
    ax.xaxis.set(major_locator=mdates.WeekdayLocator(mdates.SU), major_formatter=mdates.DateFormatter("%d %b"))
for (window, line), style in zip(lines.items(), ["C0--", "C1-", "C4-"], strict=True):
    logarithmic.plot(line.fitted, style, linewidth=2, label=f"{window}: {line.growth_rate:.3f} a day")
linear.set(title="(a) Linear scale", ylabel="confirmed cases, running total")
linear.yaxis.set_major_formatter("{x:,.0f}")
logarithmic.set(title="(b) Log scale, with least-squares lines", yscale="log")
logarithmic.legend(loc="lower right", framealpha=1)
figure.savefig(args.out / "france_growth.png")
