"""Tests and doctests run as the command line does: in float64, on four CPU devices."""

import os

import seirjax

os.environ.setdefault("MPLBACKEND", "agg")
seirjax.configure()
