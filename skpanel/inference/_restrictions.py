"""Sums of coefficients that are written as text."""

import re
from collections.abc import Sequence
from difflib import get_close_matches

import numpy as np

from .._numerics.arrays import Floats
from .._panel.messages import listing, show

_NUMBER = r"(?<![\w.])(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w.])"


def _pattern(name: str) -> str:
    """Match a name with any spacing and optional backticks, but no part of a word."""
    body = r"\s*".join(map(re.escape, re.findall(r"\w+|\S", name)))
    return rf"(?<![\w.])`?{body}`?(?![\w(\[:])"


def read_restrictions(text: str, names: Sequence[str]) -> tuple[Floats, Floats]:
    """Return R and r of R b = r, from text such as ``a + 2 * b = 1, c = d``."""
    from formulaic.utils.constraints import LinearConstraints

    # Stand-ins, since a name may hold any sign; the longest name is tried first.
    order = sorted(range(len(names)), key=lambda k: -len(names[k]))
    options = [f"(?P<b{k}>{_pattern(names[k])})" for k in order if names[k].strip()]

    def stand_in(found: re.Match[str]) -> str:
        if found.lastgroup == "number":
            return np.format_float_positional(float(found[0]), trim="0")
        if found.lastgroup != "other":
            return f" {found.lastgroup} "
        near = get_close_matches(found[0], names)
        hint = f"Did you mean {listing(near)}? " if near else ""
        raise ValueError(
            f"{show(found[0])} in {text!r} is not among the coefficients. {hint}They "
            f"are [{listing(names, 30)}]."
        )

    options += [f"(?P<number>{_NUMBER})", r"(?P<other>[^\s+\-*/=,()]+)"]
    plain = re.sub("|".join(options), stand_in, text).replace("==", "=")
    # "a = b = c" is a chain; and formulaic reads no sign right after = or *.
    plain = re.sub(r"([=*/,])\s*-\s*([\w.]+)", r"\1 (0 - \2)", plain)
    sides = [part.split("=") for part in plain.split(",")]
    pairs = [f"{s[0]} = {other}" for s in sides for other in s[1:] or ["0"]]
    try:
        found = LinearConstraints.from_spec(
            ", ".join(pairs), [f"b{k}" for k in range(len(names))]
        )
    except Exception:
        raise ValueError(
            f"Cannot read {text!r} as sums of coefficients, such as 'a + 2 * b = 1, "
            "c = 0'. For products and ratios of them, use delta_method."
        ) from None
    matrix = np.array(found.constraint_matrix, float)
    return matrix, np.array(found.constraint_values, float)
