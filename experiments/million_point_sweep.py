"""To copy: a sweep of a million epidemics over the day and the strength of an intervention."""

import argparse
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import LogNorm

import seirjax as sj

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path("results/experiments"), help="folder for the figure")
parser.add_argument("--small", action="store_true", help="a quick run, on 400 points")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)
sj.configure()

model = sj.Model(
    population=65e6, growth_rate=0.225, latent_period=4, infectious_period=1, reported_fraction=0.5, T=43.2, q=2.5
)
side = 20 if args.small else 1000
axes = {"T": np.linspace(20, 80, side), "q": np.linspace(1, 5, side)}

started = time.perf_counter()
grid = sj.sweep(model, axes, days=180, outputs=["confirmed", "final_size"])
print(f"{side**2:,} epidemics in {time.perf_counter() - started:.1f} s, compiling included")

# The result is an xarray.Dataset, so questions are asked by label.
size = grid["final_size"]
print(f"With q = 1, which changes nothing: {float(size.sel(T=20, q=1)):,.0f} infected (the paper: 87% of 65 million)")
latest = grid["T"].where(size <= 1e6).max("T")
for q in (2.5, 3, 5):
    day = latest.sel(q=q, method="nearest")
    print(
        f"At q = {float(day.q):.2f}, the last day on the grid that keeps infections under a million is {float(day):.1f}"
    )

plt.style.use("tableau-colorblind10")
figure, ax = plt.subplots(figsize=(7.5, 4.5), layout="constrained")
size.plot.imshow(
    ax=ax, x="T", norm=LogNorm(), cmap="cividis", cbar_kwargs={"label": "people ever infected, of 65 million"}
)
lines = size.plot.contour(ax=ax, x="T", levels=[1e4, 1e5, 1e6], colors="white", linewidths=1)
# Left to itself, Matplotlib puts the labels at the edge, which cuts off their last digits.
spots = [(float(grid["T"].where(size <= level).max("T").sel(q=4, method="nearest")), 4) for level in lines.levels]
ax.clabel(lines, fmt="{:,.0f}".format, manual=spots)
ax.axhline(model.R0, color="black", linestyle=":", label=f"q = R0 = {model.R0:.2f}")
ax.set(xlabel="T, days from the first exposure to the intervention", ylabel="q, by which contacts are divided")
ax.set_title("Acting early pays only if q exceeds R0")
ax.legend(loc="lower left")
figure.savefig(args.out / "million_point_sweep.png")
