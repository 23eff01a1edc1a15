"""`seirjax simulate`."""

import contextlib
import sys
from typing import Annotated

from seirjax import limits
from seirjax.cli.console import say
from seirjax.cli.flags import Json, Out, Seed, option
from seirjax.cli.output import writing
from seirjax.cli.point import point_model
from seirjax.cli.source import Source


def simulate(
    source: Source,
    days: Annotated[int, option("--days", "N", "The last day, counted from day 0.", min=0)] = 180,
    out: Out = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Print the epidemic by day, as CSV: S, E, I, R1 and R2.

    R1 is the confirmed total, before any reporting delay. Unknowns are fitted first, or taken from a result folder. A
    study file of plain numbers needs no data. A folder is written only with --out.
    """
    import numpy as np
    import pandas as pd

    import seirjax as sj
    from seirjax.results import provenance, to_json, write_csv

    limits.require_within(days, limits.DAYS, "days", "The final size is shown whatever --days is.")
    with writing(out, ["summary.json", "simulation.csv"]) if out else contextlib.nullcontext() as staging:
        model, study, warnings = point_model(source, seed)
        ts = np.arange(days + 1)
        dates = {} if study is None else {"date": study.date(ts)}
        table = pd.DataFrame(dates | {"day": ts} | sj.simulate(model, ts)._asdict())
        size = float(sj.final_size(model))
        found = {"model": model.arguments, "final_size": size, "path": table.to_dict("list"), "warnings": warnings}
        summary = to_json(provenance(study, seed) | found)
        if staging:
            (staging / "summary.json").write_text(summary, encoding="utf-8")
            write_csv(table, staging / "simulation.csv")
        say(f"In the end {size:,.0f} people are infected, if the last level of contact lasts.")
    sys.stdout.write(summary if as_json else write_csv(table))
