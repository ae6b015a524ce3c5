"""The terms of a binary outcome, alone or correlated with another equation's error."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._numerics.arrays import Floats
from ..._numerics.likelihood import jets
from ..._numerics.likelihood.jets import Jet


def observed_with(
    index: Jet, atanh_rho: Jet, error: Jet, log_sd: Jet, sign: Any = 1.0
) -> Jet:
    """Return an error's log-density, plus the log-probability of a sign given it.

    With e = error / s and rho = tanh(atanh_rho), that is log phi(e) - log s +
    log Phi(sign (index + rho e) / root(1 - rho²)).
    """
    e = error * jets.exp(-log_sd)
    conditional_index = index * jets.cosh(atanh_rho) + e * jets.sinh(atanh_rho)
    return jets.log_phi(e) - log_sd + jets.log_normal_cdf(conditional_index * sign)


def correlation_at_one(rows: Mapping[str, Any]) -> str:
    """Return a sentence if a summary's correlation has run to 1 or -1, or else ""."""
    for name, value in rows.items():
        rho = np.tanh(value) if "atanh" in name else value
        if name.endswith("rho") and abs(rho) > 0.99:
            return f"The correlation of the errors runs to {np.sign(rho):.0f}."
    return ""


def binary_terms(link: str, index: Jet, y: Floats) -> Jet:
    """Return log F(index) where y is 1, and log F(-index) where it is 0."""
    return jets.LOG_CDF[link](index * (2 * y - 1))
