"""To copy: a posterior analysis of q and R0 in ArviZ, with calls that work on both ArviZ 0.23 and 1.x."""

import argparse
from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt
import numpy as np

import seirjax as sj

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path("results/experiments"), help="folder for the figure")
parser.add_argument("--small", action="store_true", help="a quick run: a simpler study, and too few draws to quote")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)
sj.configure()

if args.small:
    study = sj.load_study("france_reference", {"sampler.warmup": 200, "sampler.draws": 200})
else:
    study = sj.load_study("france")
posterior = sj.sample(study, seed=0)
for warning in posterior.warnings:
    print(f"Warning: {warning.message}")
if not posterior.trusted:
    raise SystemExit("The model does not fit these counts, so no number should be quoted.")

print(az.summary(posterior.arviz, var_names=["R0", "q"], kind="diagnostics"))
draws = az.extract(posterior.arviz, var_names=["R0", "q"]).sel(intervention="lockdown")

# Take the ratio draw by draw: R0 and q are correlated, so a ratio of their intervals would be too wide.
R0, q = draws["R0"].to_numpy(), draws["q"].to_numpy()
for name, values in {"R0": R0, "q": q, "R0/q": R0 / q}.items():
    lower, median, upper = np.quantile(values, [0.025, 0.5, 0.975])
    print(f"{name} = {median:.2f} (95%: {lower:.2f} to {upper:.2f})")
controlled = np.mean(q > R0)
print(f"R0 and q have correlation {np.corrcoef(R0, q)[0, 1]:.2f}. R0/q is below 1 in {controlled:.0%} of the draws.")
print("The paper's own fit has R0 = 2.33 and q near 1.7, with no interval.")

plt.style.use("tableau-colorblind10")
figure, (joint, after) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
figure.suptitle(f"France, 2020: under this model, a {controlled:.0%} chance that the lockdown brought R0/q below 1")
joint.plot(R0, q, ".", markersize=2, alpha=0.4)
joint.axline((R0.mean(), R0.mean()), slope=1, color="black", linestyle=":", label="q = R0")
joint.set(title="(a) Posterior draws", xlabel="R0, before the lockdown", ylabel="q, by which it divided contacts")
joint.legend(loc="upper left")
after.hist(R0 / q, bins=40)
after.axvline(1, color="black", linestyle=":")
after.set(title="(b) Under the lockdown", xlabel="R0/q, others infected by each case", ylabel="draws")
figure.savefig(args.out / "posterior_in_arviz.png")
