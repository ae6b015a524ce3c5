"""Lets the docstring examples draw without a screen."""

import os

os.environ.setdefault("MPLBACKEND", "Agg")
