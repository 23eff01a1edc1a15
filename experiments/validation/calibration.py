"""Do the intervals cover the truth as often as they claim? Simulate outbreaks from the prior, and sample each."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import seirjax as sj

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path("results/experiments"), help="folder for the table and figure")
parser.add_argument("--small", action="store_true", help="12 outbreaks with short chains, in place of 200")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)
sj.configure()

# A population so small that some outbreaks run through it, and their counts then speak about f.
KNOWN = {"population": 30_000, "latent_period": 3, "infectious_period": 3}
DAYS = np.arange(41)
LOG_NORMAL = {"growth_rate": (0.12, 0.35), "q": (1.2, 6), "initial_cases": (5, 40), "dispersion": (8, 80)}
CHECKED = {"growth_rate": "growth_rate", "q": "q[cut]", "f": "reported_fraction", "T": "T[cut]"}
SETTINGS = {
    **{f"model.{name}": value for name, value in KNOWN.items()},
    "model.growth_rate": {"between": LOG_NORMAL["growth_rate"]},
    "model.initial_cases": {"between": LOG_NORMAL["initial_cases"]},
    "model.reported_fraction": {"dist": "Beta", "args": [5, 5]},
    "interventions.cut": {"T": {"between": [14, 26]}, "q": {"between": LOG_NORMAL["q"]}},
    "observation.dispersion": {"between": LOG_NORMAL["dispersion"]},
    "data.start": 0,
    "sampler": {"chains": 2, "warmup": 100, "draws": 100} if args.small else {},
}


def outbreak(rng: np.random.Generator) -> tuple[dict[str, float], sj.Study]:
    """Drawn by NumPy and solved by the adaptive solver, so that the sampler's own code plays no part."""

    def central(low: float, high: float) -> float:
        return rng.normal((low + high) / 2, (high - low) / 2 / stats.norm.ppf(0.975))

    truth = {name: np.exp(central(*np.log(ends))) for name, ends in LOG_NORMAL.items()}
    truth |= {"T": central(14, 26), "f": rng.beta(5, 5)}
    given = {name: truth[name] for name in ("growth_rate", "T", "q", "initial_cases")}
    mean = np.diff(sj.simulate(sj.Model(**KNOWN, **given, reported_fraction=truth["f"]), DAYS).R1)
    new = rng.negative_binomial(truth["dispersion"], truth["dispersion"] / (truth["dispersion"] + mean))
    cases = pd.DataFrame({"day": DAYS, "new": [0, *new]})
    return truth, sj.study_from_cases(cases, population=KNOWN["population"], overrides=SETTINGS)


rng, rows = np.random.default_rng(0), []
for seed in range(12 if args.small else 200):
    truth, study = outbreak(rng)
    posterior = sj.sample(study, seed=seed)
    draws = posterior.groups["posterior"]
    below = {name: (draws[row.split("[")[0]] < truth[name]).to_numpy() for name, row in CHECKED.items()}
    rows.append({name: (each.sum() + 0.5) / (each.size + 1) for name, each in below.items()})
    rows[-1] |= {"warnings": " ".join(sorted({warning.code for warning in posterior.warnings}))}
table = pd.DataFrame(rows)
table.to_csv(args.out / "calibration.csv", index_label="outbreak")

# If the posterior is right, the share of its draws below the truth is uniform.
ranks = table[list(CHECKED)]
coverage = pd.DataFrame({level: ((ranks - 0.5).abs() < level / 2).mean() for level in (0.5, 0.95)}).T
allowed = 3 * np.sqrt(coverage.index * (1 - coverage.index) / len(ranks))
print(f"Coverage over {len(ranks)} outbreaks:")
print(coverage.assign(**{"3 standard errors": allowed}).to_string(float_format="{:.3f}".format))
print("Outbreaks with each warning:", table["warnings"].str.split().explode().value_counts().to_dict())

figure, axes = plt.subplots(1, 4, figsize=(10, 2.8), sharey=True, layout="constrained")
figure.suptitle("Where the truth falls among the posterior's draws: flat if the intervals are honest")
for ax, name in zip(axes, CHECKED, strict=True):
    ax.axhspan(*stats.binom.interval(0.99, len(ranks), 0.1), color="0.9")
    ax.hist(ranks[name], np.linspace(0, 1, 11), rwidth=0.8)
    ax.set(title=name, xlabel="share of draws below")
axes[0].set_ylabel("outbreaks (grey: 99% range)")
figure.savefig(args.out / "calibration.png")
