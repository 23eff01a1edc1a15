"""`seirjax explore`."""

import sys
import webbrowser
from pathlib import Path
from typing import Annotated

from seirjax.cli.flags import Out, option
from seirjax.cli.output import writing

PAGE = "explore.html"


def explore(
    out: Out = None,
    open_it: Annotated[bool, option("--open", None, "Also open the page in your browser.")] = False,
) -> None:
    """Write a page of sliders with no data, for teaching. It opens offline, in any browser."""
    from seirjax.report.explorer import explorer_page

    folder = out or Path("results", "explore")
    with writing(folder, [PAGE]) as staging:
        (staging / PAGE).write_text(explorer_page(), encoding="utf-8")
    sys.stdout.write(f"{folder / PAGE}\n")
    if open_it:
        webbrowser.open((folder / PAGE).resolve().as_uri())
