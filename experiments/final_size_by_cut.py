"""Figure 3 of Bacaër's two-phase paper: the final size when contacts are divided by q, and its two approximations."""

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
parser.add_argument("--small", action="store_true", help="a quick run, on fewer values of q")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)
sj.configure()

model = sj.Model(
    population=65e6, growth_rate=0.225, latent_period=4, infectious_period=1, reported_fraction=0.5, T=43.2, q=np.inf
)
N, R0 = model.population, model.R0
listed = [1, 1.7, 2, 2.3, R0, 2.4, 2.5, 3, 10, np.inf]
qs = np.union1d(listed, np.linspace(1, 4, 7 if args.small else 601))

# Simulated to the end, as in the paper, so that equation 18 has something independent to be held against.
paths = jax.device_get(jax.jit(jax.vmap(lambda q: sj.simulate(model.replace(q=q), [43.2, 10_000])))(qs))
removed, simulated = paths.R.T
below, above = theory.size_if_uncontrolled(R0, qs, N, removed), theory.size_if_controlled(R0, qs, N, removed)

sizes = {"simulated": simulated, "eq. 18": above.exact, "eq. 19": below.value, "eq. 20": above.value}
table = pd.DataFrame(sizes | {"19 or 20 within 5%": below.valid | above.valid}, index=pd.Index(qs, name="q"))
print("Final size in people, beside the paper's equations")
print(table.loc[listed].rename("{:g}".format).to_string(float_format="{:,.0f}".format, na_rep="-"))
failing = qs[~table["19 or 20 within 5%"]]
print(f"Neither approximation is within 5% for q from {failing.min():.2f} to {failing.max():.2f}.")

plt.style.use("tableau-colorblind10")
figure, ax = plt.subplots(figsize=(7.5, 4.5), layout="constrained")
drawn = table.loc[:4]
marked = drawn[np.isclose(drawn.index * 20, np.round(drawn.index * 20))]
ax.axvspan(failing.min(), failing.max(), color="0.92", label="neither is within 5%")
ax.axvline(R0, color="grey", linestyle=":", label=f"q = R0 = {R0:.2f}")
ax.plot(drawn["simulated"], color="black", label="simulated")
ax.plot(marked["eq. 19"], "C1D", fillstyle="none", markersize=5, label="equation 19, for q < R0")
ax.plot(marked["eq. 20"], "C0o", fillstyle="none", label="equation 20, for q > R0")
ax.set(xlabel="q, by which contacts are divided on day 43.2", ylabel="people ever infected, of 65 million")
ax.set(yscale="log", title="The final size falls a hundredfold as q passes R0, where both formulas fail")
ax.legend()
figure.savefig(args.out / "final_size_by_cut.png")
