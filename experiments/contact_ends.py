"""Figure 2 of Bacaër's two-phase paper: if all contact ends early, cases end at about R0 times their number then."""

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
parser.add_argument("--small", action="store_true", help="a quick run, on fewer days")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)
sj.configure()

model = sj.Model(
    population=65e6, growth_rate=0.225, latent_period=4, infectious_period=1, reported_fraction=0.5, T=43.2, q=np.inf
)
days = np.linspace(0, 70, 36 if args.small else 701)
path = sj.simulate(model, days)

# One simulation for each day T on which contact might end: first the paper's two versions, then figure 2b's scan.
Ts = np.concatenate([[43.2, 40.1], np.linspace(1, 110, 12 if args.small else 219)])
at_T = jax.device_get(jax.jit(jax.vmap(lambda T: sj.simulate(model.replace(T=T), T)))(Ts))
ratio = (at_T.E + at_T.I + at_T.R) / at_T.R  # nobody else will be infected

f = model.reported_fraction
france = theory.size_if_contact_ends(model.R0, model.population, removed=5423 / f)
rows = [
    ("R0", "2.33", f"{model.R0:.4f}"),
    ("share infected with no intervention", "87%", f"{theory.final_share(model.R0):.2%}"),
    ("confirmed on day 43.2", "5,438", f"{at_T.R1[0]:,.1f}"),
    ("final / current cases, T = 43.2", "2.33", f"{ratio[0]:.6f}"),
    ("France's final count from 5,423, by R0 R1(T)", "12,600", f"{f * france.value:,.0f}"),
    ("the same, exactly", "-", f"{f * france.exact:,.0f}"),
    ("first version (no f): cases on day 40.1", "-", f"{at_T.R[1]:,.1f}"),
    ("first version: final / current cases", "-", f"{ratio[1]:.6f}"),
    ("first version: days for which I still rises", "-", f"{theory.days_still_rising(at_T.E[1], at_T.I[1], 4, 1):.5f}"),
    ("days for E : I to settle e-fold", "-", f"{theory.settling_time(model.R0, 4, 1):.2f}"),
    ("first day with the ratio within 5% of R0", "-", f"{Ts[2:][ratio[2:] < 1.05 * model.R0][0]:.1f}"),
]
print(pd.DataFrame(rows, columns=["", "paper", "ours"]).set_index("").to_string(index_names=False))

plt.style.use("tableau-colorblind10")
figure, (course, plateau) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
figure.suptitle(f"Ending all contact early still multiplies cases by R0 = {model.R0:.2f}")
course.plot(days, path.R1, "C0-", label="confirmed so far, R1")
course.plot(days, path.E, "C1--", label="exposed, E")
course.plot(days, path.I, "C3-.", label="infectious, I")
course.axhline(model.R0 * at_T.R1[0], color="C4", linewidth=1, label="R0 × R1(T)")
course.axvline(model.T, color="grey", linestyle=":", label=f"contact ends, T = {model.T}")
course.set(title="(a) One epidemic in 65 million people", xlabel="days since the first exposure", ylabel="people")
course.yaxis.set_major_formatter("{x:,.0f}")
course.legend(loc="center left")
plateau.plot(Ts[2:], ratio[2:], label="simulated")
plateau.axhline(model.R0, color="C1", linestyle="--", linewidth=1, label="R0")
plateau.set(title="(b) The plateau", xlabel="day T on which contact ends", ylabel="final cases / cases on day T")
plateau.set_ylim(0, 5)
plateau.legend()
figure.savefig(args.out / "contact_ends.png")
