"""`seirjax sample`."""

from seirjax.cli.deliver import deliver
from seirjax.cli.flags import Json, Out, Seed
from seirjax.cli.source import Source


def sample(source: Source, out: Out = None, seed: Seed = 0, as_json: Json = False) -> None:
    """Draw from the posterior alone, with NUTS."""
    from seirjax import inference
    from seirjax.results import Result

    study = source.study()
    deliver(
        study,
        lambda progress: Result(study, posterior=inference.sample(study, seed=seed, progress=progress)),
        source.folder(out, "sample"),
        as_json=as_json,
        arrays=["posterior.nc"],
    )
