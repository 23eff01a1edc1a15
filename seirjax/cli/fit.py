"""`seirjax fit`."""

from typing import Annotated

from seirjax.cli.deliver import deliver, deliver_each
from seirjax.cli.flags import Json, Out, Seed, option
from seirjax.cli.regions import Regions
from seirjax.cli.source import Source


def fit(
    source: Source,
    regions: Regions,
    no_priors: Annotated[bool, option("--no-priors", None, "Maximum likelihood.")] = False,
    out: Out = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Find the optimum alone, with intervals."""
    from seirjax import inference
    from seirjax.results import Result

    if regions.by:
        from seirjax.results.analysis import fitted_each

        deliver_each(
            regions.studies(source),
            lambda studies, progress: fitted_each(studies, priors=not no_priors, seed=seed, progress=progress),
            source.folder(out, f"by-{regions.by}-fit"),
            as_json=as_json,
            pages=False,
        )
        return
    study = source.study()
    deliver(
        study,
        lambda progress: Result(study, inference.fit(study, priors=not no_priors, seed=seed, progress=progress)),
        source.folder(out, "fit"),
        as_json=as_json,
        arrays=["fit.nc"],
    )
