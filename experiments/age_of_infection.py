"""The appendix of Bacaër's two-phase paper: ending contact multiplies cases by R0 only if the period is exponential."""

import argparse
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from jax.scipy.stats import gamma

import seirjax as sj
from seirjax import theory

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path("results/experiments"), help="folder for the figure")
parser.add_argument("--small", action="store_true", help="a quick run (this one always is)")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)
sj.configure()

contact_rate, mean_period = 0.5, 4


def with_gamma_period(shape: jax.Array) -> theory.AgeOfInfection:
    return theory.age_of_infection(contact_rate, lambda age: gamma.sf(age, shape, scale=mean_period / shape))


shapes = 2 ** np.arange(-1, 7.1, 0.25)
rate, R0, ratio = jax.jit(jax.vmap(with_gamma_period))(shapes)
table = pd.DataFrame({"growth rate": rate, "R0": R0, "ratio": ratio}, index=pd.Index(shapes, name="shape"))
fixed = theory.age_of_infection(contact_rate, lambda age: age < mean_period, breaks=[mean_period])

# A chain of k stages makes a gamma period of shape k. The population is so large that growth stays exponential.
for stages in [4] if args.small else [1, 2, 4, 16]:
    model = sj.Model(
        population=1e30,
        contact_rate=contact_rate,
        latent_period=0,
        infectious_period=mean_period,
        infectious_stages=stages,
    )
    path = sj.simulate(model, [90, 91])
    table.loc[stages, "simulated ratio"] = float((path.I + path.R)[0] / path.R[0])

print(table.loc[[1, 2, 4, 16]].to_string(float_format="{:.6f}".format, na_rep="-"))
print(f"A period of exactly {mean_period} days: growth rate {fixed.growth_rate:.6f}, ratio {fixed.ratio:.6f}")
print("The paper: the ratio (I + R)/R is R0 = 2 for an exponential period (shape 1), and in general is not.")

plt.style.use("tableau-colorblind10")
figure, ax = plt.subplots(figsize=(7.5, 4.5), layout="constrained")
ax.axhline(fixed.ratio, color="C3", linestyle="-.", linewidth=1, label="a period of exactly 4 days")
ax.plot(table["ratio"], "C0", label="the appendix's formula")
ax.plot(table["simulated ratio"], "ko", label="simulated with infectious_stages")
ax.axhline(contact_rate * mean_period, color="C1", linestyle="--", linewidth=1, label="R0")
ax.set_xscale("log", base=2)
ax.xaxis.set_major_formatter("{x:g}")
ax.set(xlabel="gamma shape of an infectious period of mean 4 days (1 is exponential)")
ax.set(ylabel="final cases / cases when contact ends")
ax.set_title("The more regular the infectious period, the more cases are still to come")
ax.legend(loc="center right")
figure.savefig(args.out / "age_of_infection.png")
