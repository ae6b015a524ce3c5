"""Refresh the manual's pictures, by running the pages that save them."""

import contextlib
import doctest
import shutil
import tempfile
from pathlib import Path

import matplotlib

DOC = Path(__file__).resolve().parents[1]

if __name__ == "__main__":
    matplotlib.use("Agg")
    matplotlib.rcParams["savefig.dpi"] = 130
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for page in sorted(DOC.glob("*.md")):
            if "savefig" in page.read_text():
                flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
                doctest.testfile(str(page), module_relative=False, optionflags=flags)
        for picture in Path(folder).glob("*.png"):
            shutil.copy(picture, DOC)
