"""A remark in Bacaër's two-phase paper: when contacts later return to normal, a harder cut can end larger."""

import argparse
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np

import seirjax as sj

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path("results/experiments"), help="folder for the figure")
parser.add_argument("--small", action="store_true", help="a quick run, on fewer values of q")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)
sj.configure()

model = sj.Model(population=65e6, growth_rate=0.225, latent_period=4, infectious_period=1, T=[60, 160], q=[1, 1])
qs = np.arange(10, 51, 6 if args.small else 0.25) / 10
days = np.append(np.arange(351), 10_000)  # the last is long after every one of these epidemics has ended

paths = jax.vmap(lambda q: sj.simulate(model.replace(q=[q, 1]), days))(qs)
shares = dict(zip(qs, np.asarray(paths.R) / model.population, strict=True))
final = [share[-1] for share in shares.values()]
best = qs[np.argmin(final)]

print("Contacts are divided by q from day 60 to day 160. The paper makes the remark without numbers.")
for q in (1, 1.6, 4):
    print(f"q = {q}: the share ever infected is {shares[q][-1]:.6f}")
print(f"The least on this grid is {min(final):.3f}, at q = {best:.3g}.")

plt.style.use("tableau-colorblind10")
figure, (course, ends) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained", sharey=True)
figure.suptitle("A harder temporary cut leaves more people susceptible, and can end in a larger epidemic")
course.axvspan(*model.T, color="0.92", label="contacts divided by q")
ends.plot(qs, final, "k", label="every q")
for q, color, style in [(1, "C3", ":"), (1.6, "C0", "-"), (4, "C1", "--")]:
    course.plot(days, shares[q], color=color, linestyle=style, label=f"q = {q}")
    ends.plot(q, shares[q][-1], "o", color=color)
ends.axhline(sj.theory.herd_immunity_threshold(model.R0), color="grey", linestyle="-.", label="herd-immunity threshold")
course.set(title="(a) Three epidemics", xlabel="days since the first exposure", xlim=(0, 350), ylim=(0, 1))
course.set_ylabel("share of the population removed")
course.yaxis.set_major_formatter("{x:.0%}")
ends.set(title="(b) Where they end", xlabel="q, from day 60 to day 160")
figure.legend(loc="outside lower center", ncols=6, frameon=False)
figure.savefig(args.out / "harder_cut.png")
