"""`seirjax compare`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from seirjax.cli.console import console, inert, warn
from seirjax.cli.flags import Json, Out
from seirjax.cli.output import writing
from seirjax.errors import InputError, Notice

if TYPE_CHECKING:
    import pandas as pd

CLEAR_GAP = 4  # a smaller difference in elpd means little, whatever its standard error


def compare(
    folders: Annotated[list[Path], typer.Argument(metavar="FOLDERS...", help="Two or more results of run or sample.")],
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Rank models of the same data, by leave-one-out."""
    from seirjax import inference
    from seirjax.results import load_result, provenance, to_json, write_csv

    posteriors, warnings = {}, []
    for folder in folders:
        if (posterior := load_result(folder).posterior) is None:
            raise InputError(f"{folder} has no posterior. Make one with `seirjax sample {folder}`.")
        posteriors[str(folder)] = posterior
        doubts = ("poor_fit", "divergences", "high_r_hat")
        warnings += [Notice(code, f"{folder}: {message}") for code, message in posterior.warnings if code in doubts]
    table = inference.compare(posteriors)
    for label, count in table.loc[table["unreliable"] > 0, "unreliable"].items():
        message = f"{label}: {count} of the reports sway the fit too much (Pareto k over 0.7), so its score is rough."
        warnings.append(Notice("unreliable_loo", message))
    warn(warnings)
    summary = to_json(provenance() | {"models": table.to_dict("index"), "warnings": warnings})
    if out is not None:
        with writing(out, ["summary.json", "comparison.csv"]) as staging:
            (staging / "summary.json").write_text(summary, encoding="utf-8")
            write_csv(table, staging / "comparison.csv", index=True)
    if as_json:
        sys.stdout.write(summary)
    else:
        console().print(inert(verdict(table)), end="\n\n")
        print(inert(table.rename_axis(None).to_string(float_format="{:.1f}".format)))


def verdict(table: "pd.DataFrame") -> str:
    """What the ranking shows, in a sentence."""
    best, (second, row) = table.index[0], next(table.iloc[1:].iterrows())
    gap = f"{row['elpd_diff']:.1f} in log score, with a standard error of {row['dse']:.1f}"
    if row["elpd_diff"] > max(2 * row["dse"], CLEAR_GAP):
        return f"{best} predicts left-out reports best: it leads {second} by {gap}."
    return f"These data do not choose between {best} and {second}: they differ by {gap}."
