"""The command line: each command parses, calls and prints. Heavy imports wait inside the functions that need them."""

import gc
import os
import sys
import warnings

from seirjax.cli import interrupt


def main() -> None:
    """Run `seirjax` with the process's arguments."""
    interrupt.take_over()
    os.environ["MPLBACKEND"] = "agg"
    if not sys.warnoptions and not os.environ.get("SEIRJAX_DEBUG"):
        warnings.simplefilter("ignore")  # those of dependencies; seirjax's own travel with the result
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a legacy terminal cannot show λ

    # Imports and tracing make millions of objects that stay. Searching them for garbage takes a tenth of a run.
    gc.set_threshold(100_000, 20, 50)

    from seirjax.cli.app import app

    try:
        app(prog_name="seirjax")
    finally:
        gc.freeze()
