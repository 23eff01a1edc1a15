"""Two things that Bacaër's two-phase paper leaves open, measured: the plateau's width and the error of equation 20."""

import argparse
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import seirjax as sj
from seirjax import theory

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path("results/experiments"), help="folder for the figure")
parser.add_argument("--small", action="store_true", help="a quick run, on fewer populations and days")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)
sj.configure()

rate, q, tolerance = 0.225, 3, 0.05
model = sj.Model(population=65e6, growth_rate=rate, latent_period=4, infectious_period=1)
populations = np.geomspace(1e5, 1e13, 5 if args.small else 17)
days = np.arange(1, 140, 0.2 if args.small else 0.02)

# Up to day T an epidemic is unchecked, so one run for each population holds the state at every T.
paths = jax.device_get(jax.vmap(lambda N: sj.simulate(model.replace(population=N), days))(populations))
active = paths.E + paths.I

on_plateau = abs((active + paths.R) / paths.R / model.R0 - 1) <= tolerance
first, last = days[on_plateau.argmax(axis=1)], days[::-1][on_plateau[:, ::-1].argmax(axis=1)]
scale = np.log(populations) / rate
slope, intercept = np.polyfit(scale, last - first, 1)

error = np.asarray(theory.size_if_controlled(model.R0, q, populations[:, None], paths.R).error)
# The error changes sign on some day, so the fair day to judge is one whose count grows with N, but more slowly.
rows = np.arange(len(populations))
at_root = [np.interp(np.log(populations[row]) / 2, np.log(paths.R[row]), error[row]) for row in rows]
errors = pd.DataFrame({"T = 43.2": error[:, abs(days - 43.2).argmin()], "R(T) = √N": at_root}, index=populations)
power = np.polyfit(np.log(populations), np.log(abs(errors["R(T) = √N"])), 1)[0]

table = pd.DataFrame({"ln N / λ": scale, "plateau from": first, "to": last, "width": last - first}).round(1)
table[[f"error at {column}" for column in errors]] = errors.map("{:+.2e}".format).to_numpy()
print(table.set_axis([f"N = {N:.0e}" for N in populations]).iloc[:: 1 if args.small else 2].to_string())
print(f"The plateau's width is {slope:.2f} ln N / λ {intercept:+.1f} days. The paper expects growth like ln N / λ.")
print(f"At R(T) = √N the error of equation 20 goes as N^{power:.2f}. The paper conjectures a limit and gives no rate.")

plt.style.use("tableau-colorblind10")
figure, (widths, accuracy) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
figure.suptitle("In larger populations the plateau widens as ln N / λ, and equation 20 improves as 1/√N")
widths.plot(populations, last - first, "ko", markersize=4, label="simulated", zorder=3)
widths.plot(populations, slope * scale + intercept, label=f"{slope:.2f} ln N / λ − {-intercept:.1f}")
widths.set(title="(a) Days T with the ratio within 5% of R0", ylabel="width of the plateau, days")
accuracy.plot(abs(errors["R(T) = √N"]), "C0o-", markersize=4, label=f"cut when R(T) = √N: slope {power:.2f}")
accuracy.plot(abs(errors["T = 43.2"]), "C1s--", markersize=4, label="cut on day 43.2")
accuracy.set(title=f"(b) Equation 20 at q = {q}", ylabel="size of the relative error", yscale="log")
for ax in (widths, accuracy):
    ax.set(xscale="log", xlabel="population N")
    ax.legend()
figure.savefig(args.out / "large_populations.png")
