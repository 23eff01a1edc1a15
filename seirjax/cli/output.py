"""Writing a command's folder."""

import contextlib
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from seirjax.cli.console import outlasting_readers, say
from seirjax.cli.interrupt import on_interrupt


@contextlib.contextmanager
def writing(folder: Path, names: Iterable[str], *, as_json: bool = False) -> Iterator[Path]:
    """A staging folder that becomes `folder` when the block ends well. Compute inside the block.

    `names` are the files to come: a `folder` that cannot take them is refused on entry. With `as_json`, the
    summary.json that the block wrote is printed.
    """
    from seirjax.results.folder import abandon, replacing

    with outlasting_readers(), on_interrupt(abandon), replacing(folder, names) as staging:
        yield staging
        summary = (staging / "summary.json").read_text(encoding="utf-8") if as_json else ""
        page = next((path.name for path in sorted(staging.glob("*.html"))), None)
    sys.stdout.write(summary)
    say(f"Saved in {folder}" + (f". Open {folder / page}" if page else ""))
