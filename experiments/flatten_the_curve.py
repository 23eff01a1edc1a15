"""De Winne's teaching text: generations of cases, the vaccination threshold, and Belgium's flattened curves."""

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

belgium = sj.Model(population=11e6, contact_rate=3 / 14, latent_period=0, infectious_period=14)
scenarios = {"β = 3/14": belgium, "β = 1.7/14": belgium.replace(contact_rate=1.7 / 14)}
threshold = theory.herd_immunity_threshold(belgium.R0)

rows = [
    ("measles (R = 18), generation 5", "1,889,568", f"{theory.generation_size(18, 5):,.0f}"),
    ("measles, generation 10", "3,570,467,226,624", f"{theory.generation_size(18, 10):,.0f}"),
    ("influenza's R0", "2", f"{theory.reproduction_from_contacts(0.04, 10, 5):.2f}"),
    ("its R with 60% vaccinated", "0.8", f"{theory.reproduction_from_contacts(0.04, 10, 5, coverage=0.6):.2f}"),
    ("herd-immunity threshold at R0 = 3", "67%", f"{threshold:.1%}"),
]
for name, model in scenarios.items():
    day = theory.peak_time(model.R0, model.infectious_period, model.population)
    rows.append((f"Belgium at {name}: day of the peak", "-", f"{day:.4f}"))
    rows.append((f"Belgium at {name}: its height", "-", f"{theory.peak_height(model.R0, model.population):,.1f}"))
print(pd.DataFrame(rows, columns=["", "text", "ours"]).set_index("").to_string(index_names=False))

plt.style.use("tableau-colorblind10")
figure, (growth, curves) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
figure.suptitle(f"At R0 = 3, vaccinating {threshold:.0%} stops growth, and fewer contacts flatten the curve")
generations = np.arange(9)
for coverage, style in [(0, "C3o-"), (0.5, "C1s--"), (0.67, "C0^-"), (0.8, "C4v--")]:
    R = belgium.R0 * (1 - coverage)
    cases = theory.generation_size(R, generations, first=100)
    growth.plot(generations, cases, style, label=f"{coverage:.0%} vaccinated: R = {R:.2f}")
growth.set(title="(a) Generations from 100 cases", xlabel="generation", ylabel="new cases", yscale="log")
growth.legend()

days = np.linspace(0, 500, 601)
for (name, model), style in zip(scenarios.items(), ["C1-", "C0--"], strict=True):
    curves.plot(days, np.asarray(sj.simulate(model, days).I) / 1e6, style, label=f"{name} a day: R0 = {model.R0:.1f}")
curves.set(title="(b) SIR for Belgium's 11 million", xlabel="days since the first case", ylabel="million infectious")
curves.legend()
figure.savefig(args.out / "flatten_the_curve.png")
