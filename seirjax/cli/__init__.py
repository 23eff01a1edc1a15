"""The command line: each command parses, calls and prints. Heavy imports wait inside the functions that need them."""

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

    from seirjax.cli.app import app

    app(prog_name="seirjax")
