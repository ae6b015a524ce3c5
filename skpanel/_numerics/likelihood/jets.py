"""Exact first and second derivatives, carried along by the chain rule.

A row's log-likelihood is written once, as a formula in a few indexes. Evaluated on
`Jet`s, it gives its analytic scores and Hessian too.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from ..arrays import Floats, Ints

LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


def _times(a: Any, b: Any) -> Any:
    """Return a * b, with no copy if either is the constant 1."""
    if type(a) is float and a == 1.0:
        return b
    return a if type(b) is float and b == 1.0 else a * b


def _gather(total: dict[Any, Any], key: Any, term: Any) -> None:
    """Add a term to ``total[key]``, never in place, since jets share their arrays."""
    total[key] = total[key] + term if key in total else term


class Jet:
    """Values, with derivatives by variable and by ordered pair of variables."""

    __array_ufunc__ = None  # so that an array on the left defers to us

    def __init__(
        self,
        value: Any,
        first: dict[int, Any] | None = None,
        second: dict[tuple[int, int], Any] | None = None,
    ) -> None:
        self.value = value
        self.first = first or {}
        self.second = second or {}

    def map(self, change: Callable[[Any], Any]) -> "Jet":
        """Apply a linear map, such as a sum over rows, to every part."""
        first = {key: change(part) for key, part in self.first.items()}
        second = {key: change(part) for key, part in self.second.items()}
        return Jet(change(self.value), first, second)

    def __add__(self, other: Any) -> "Jet":
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.first, self.second)
        return chain(self.value + other.value, [self, other], [1.0, 1.0], {})

    def __mul__(self, other: Any) -> "Jet":
        if not isinstance(other, Jet):
            return self.map(lambda part: _times(part, other))
        a, b = self.value, other.value
        return chain(a * b, [self, other], [b, a], {(0, 1): 1.0})

    def __neg__(self) -> "Jet":
        return self * -1.0

    def __sub__(self, other: Any) -> "Jet":
        return self + -other

    def __rsub__(self, other: Any) -> "Jet":
        return -self + other

    __radd__ = __add__
    __rmul__ = __mul__


def as_jet(value: Any) -> Jet:
    """Return a constant as a jet, and a jet as it is."""
    return value if isinstance(value, Jet) else Jet(value)


def variables(values: Sequence[Any]) -> list[Jet]:
    """Return jets that are each the variable of their position."""
    return [Jet(value, {k: 1.0}) for k, value in enumerate(values)]


def chain(
    value: Any, inner: Sequence[Jet], first: Sequence[Any], second: dict[Any, Any]
) -> Jet:
    """Return f(inner), from f and its derivatives: f_a a_ij + f_ab a_i b_j."""
    out = Jet(value)
    for jet, slope in zip(inner, first, strict=True):
        for total, parts in ((out.first, jet.first), (out.second, jet.second)):
            for key, part in parts.items():  # type: ignore[attr-defined]
                _gather(total, key, _times(slope, part))  # type: ignore[arg-type]
    for (a, b), curvature in second.items():
        for i, left in inner[a].first.items():
            scaled = _times(curvature, left)
            for j, right in inner[b].first.items():
                if a != b or i <= j:
                    term = _times(scaled, right)
                    twice = a != b and i == j
                    _gather(
                        out.second, (min(i, j), max(i, j)), 2 * term if twice else term
                    )
    return out


def _unary(x: Jet, value: Any, first: Any, second: Any) -> Jet:
    return chain(value, [x], [first], {(0, 0): second})


def exp(x: Any) -> Jet:
    """Return e^x."""
    x = as_jet(x)
    value = np.exp(x.value)
    return _unary(x, value, value, value)


def log(x: Jet) -> Jet:
    """Return log x."""
    return _unary(x, np.log(x.value), 1 / x.value, -1 / x.value**2)


def power(x: Any, p: float) -> Jet:
    """Return x^p."""
    x = as_jet(x)
    v = x.value
    return _unary(x, v**p, p * v ** (p - 1), p * (p - 1) * v ** (p - 2))


def sinh(x: Jet) -> Jet:
    """Return sinh x, which is rho / root(1 - rho²) if x is atanh rho."""
    return _unary(x, np.sinh(x.value), np.cosh(x.value), np.sinh(x.value))


def cosh(x: Jet) -> Jet:
    """Return cosh x, which is 1 / root(1 - rho²) if x is atanh rho."""
    return _unary(x, np.cosh(x.value), np.sinh(x.value), np.cosh(x.value))


def log_gamma(x: Jet) -> Jet:
    """Return log Gamma(x)."""
    v = x.value
    return _unary(x, special.gammaln(v), special.digamma(v), special.zeta(2, v))


def log_phi(z: Jet) -> Jet:
    """Return the log of the normal density."""
    return _unary(z, -0.5 * z.value**2 - LOG_ROOT_2PI, -z.value, -1.0)


def log_normal_cdf(z: Jet) -> Jet:
    """Return log Phi(z), whose derivative is the Mills ratio m, and then -m (m + z)."""
    value = special.log_ndtr(z.value)
    mills = np.exp(-0.5 * z.value**2 - LOG_ROOT_2PI - value)
    return _unary(z, value, mills, np.clip(-mills * (mills + z.value), -1.0, 0.0))


def log_logistic_cdf(z: Jet) -> Jet:
    """Return -log(1 + e^-z)."""
    tail = np.exp(-np.abs(z.value))
    small = tail / (1 + tail)
    value = np.minimum(z.value, 0.0) - np.log1p(tail)
    return _unary(
        z, value, np.where(z.value > 0, small, 1 - small), small * (small - 1)
    )


LOG_CDF = {"logit": log_logistic_cdf, "probit": log_normal_cdf}


def log_between(log_cdf: Callable[[Jet], Jet], low: Jet, high: Jet) -> Jet:
    """Return log(F(high) - F(low)) for a symmetric F, working in its lower tail."""
    flipped = 1.0 * (low.value + high.value > 0)
    top = log_cdf(high - (low + high) * flipped)
    gap = log_cdf(low - (low + high) * flipped) - top
    odds = 1 / np.expm1(-gap.value)
    return top + _unary(gap, np.log(-np.expm1(gap.value)), -odds, -odds * (1 + odds))


def log_sum_exp(terms: Sequence[Jet]) -> Jet:
    """Return log(1 + sum of e^term)."""
    top = reduce(np.maximum, (term.value for term in terms), 0.0)
    sizes = [np.exp(term.value - top) for term in terms]
    total = sum(sizes, np.exp(-top))
    shares = [size / total for size in sizes]
    second = {
        (a, b): shares[a] * ((a == b) - shares[b])
        for a in range(len(terms))
        for b in range(a, len(terms))
    }
    return chain(top + np.log(total), terms, shares, second)


def by_case(
    cases: Ints, functions: Sequence[Callable[..., Jet]], *arguments: Any
) -> Jet:
    """Evaluate in each row only the function that ``cases`` gives the position of."""
    count = len(cases)
    pieces = []
    for k, function in enumerate(functions):
        rows = np.flatnonzero(cases == k)
        if len(rows) == count:
            return function(*arguments)

        def take(part: Any, rows: Ints = rows) -> Any:
            return part.take(rows, axis=-1) if np.shape(part)[-1:] == (count,) else part

        if len(rows):
            own = [a.map(take) if isinstance(a, Jet) else take(a) for a in arguments]
            pieces.append((rows, function(*own)))
    nodes = np.broadcast_shapes(*(np.shape(jet.value)[:-1] for _, jet in pieces))
    out = Jet(np.zeros((*nodes, count)))
    for rows, jet in pieces:
        out.value[..., rows] = jet.value
        pairs: Any = (out.first, jet.first), (out.second, jet.second)
        for total, parts in pairs:
            for key, part in parts.items():
                if key not in total:
                    total[key] = np.zeros(out.value.shape)
                total[key][..., rows] = part
    return out


def sum_of(jet: Jet, weights: Floats, axis: int = 0) -> Jet:
    """Return the weighted sum along an axis, such as that of a quadrature's nodes."""
    return jet.map(lambda part: (part * weights).sum(axis=axis))
