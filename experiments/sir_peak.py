"""Figures 1 and 2 of Bacaër's peak paper: an SIR epidemic peaks after about ln N / (a − b) days."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import seirjax as sj
from seirjax import theory

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path("results/experiments"), help="folder for the figure")
parser.add_argument("--small", action="store_true", help="a quick run (this one always is)")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)
sj.configure()

R0, period, N = 2, 4, 65e6
days = np.linspace(0, 150, 601)
path = sj.simulate(sj.Model(population=N, R0=R0, latent_period=0, infectious_period=period), days)

asymptotic, peak = theory.asymptotic_peak_time(R0, period, N)
lower, upper = theory.peak_time_bounds(R0, period, N)
day, height = theory.kermack_mckendrick_peak(R0, period, N)
rows = [
    ("day of the peak, by the integral", "71.4", f"{peak:.5f}"),
    ("ln N / (a − b)", "72.0", f"{asymptotic:.5f}"),
    ("lower bound", "-", f"{lower:.5f}"),
    ("upper bound", "-", f"{upper:.5f}"),
    ("Kermack and McKendrick's day, Z/Y", "-", f"{day.value:.5f}"),
    ("infectious at the peak", "-", f"{height.exact:,.0f}"),
]
print(pd.DataFrame(rows, columns=["", "paper", "ours"]).set_index("").to_string(index_names=False))
for warning in height.warnings:
    print(f"Kermack and McKendrick's height: {warning.message}")

plt.style.use("tableau-colorblind10")
figure, (course, scan) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
figure.suptitle("An SIR epidemic from one case peaks after about ln N / (a − b) days")
for people, style, label in [
    (path.S, "C0--", "susceptible"),
    (path.I, "C1-", "infectious"),
    (path.R, "C3-.", "removed"),
]:
    course.plot(days, np.asarray(people) / 1e6, style, label=label)
course.axvline(peak, color="grey", linestyle=":", label=f"peak, day {peak:.1f}")
course.set(title="Figure 1: R0 = 2 in 65 million people", xlabel="days since the first case", ylabel="million people")
course.legend(loc="center left")

populations, R0s = np.geomspace(10, 1e8, 50), [1.5, 2, 3]
scans = theory.asymptotic_peak_time(np.array(R0s)[:, None], period, populations)
for value, approximate, exact, color in zip(R0s, *scans, ["C0", "C1", "C3"], strict=True):
    scan.plot(populations, exact, color=color, label=f"R0 = {value}")
    scan.plot(populations, approximate, ":", color=color)
scan.plot([], [], "k:", label="ln N / (a − b)")
scan.set(title="Figure 2: infectious for 4 days", xscale="log", xlabel="population N", ylabel="day of the peak")
scan.legend()
figure.savefig(args.out / "sir_peak.png")
