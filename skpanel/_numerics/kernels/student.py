"""Sums of Student terms over each entity's rows, at ``WIDTH`` scales at once.

``z`` is groups by rows. ``widths`` holds c = df * scale² by scale, smallest first.
Arrays by scale are groups by entities by ``WIDTH``.
"""

import numpy as np

from ..arrays import WIDTH, Floats, Ints
from .jit import inlined, kernel
from .lanes import load, spread, store

# 1 / (c + z²), z times that, and the derivative of the latter.
WEIGHT, SCORE, CURVATURE = range(3)
_LARGE = 1e150  # a product is folded into its logarithm before it can overflow
_NEGLIGIBLE = 1e-14  # a group with no more posterior weight than this is skipped


@kernel
def products(
    bounds: Ints, z: Floats, widths: Floats, out: Floats, logs: Floats
) -> None:
    """Write the product of 1 + z² / c as ``out`` times exp(``logs``), which start at 0.

    A product costs far less than a logarithm for each row.
    """
    inverse = spread(1.0) / load(widths, 0)
    n_entities = bounds.size - 1
    for g in range(len(z)):
        for i in range(n_entities):
            at = (g * n_entities + i) * WIDTH
            product = spread(1.0)
            largest = 1.0
            for j in range(bounds[i], bounds[i + 1]):
                square = z[g, j] * z[g, j]
                product = product * (spread(1.0) + spread(square) * inverse)
                largest *= 1.0 + square * (1.0 / widths[0])
                if largest > _LARGE:
                    store(out, at, product)
                    for k in range(WIDTH):
                        logs[g, i, k] += np.log(out[g, i, k])
                    product = spread(1.0)
                    largest = 1.0
            store(out, at, product)


@inlined
def _matters(weights: Floats, g: int, i: int, least: float) -> bool:
    total = 0.0
    for k in range(WIDTH):
        total += abs(weights[g, i, k])
    return total > least


@kernel
def mixed_terms(
    bounds: Ints,
    z: Floats,
    widths: Floats,
    weights: Floats,
    posterior: Floats,
    term: int,
    out: Floats,
    scratch: Floats,
) -> None:
    """Average a ``term`` over the scales by ``weights``.

    ``out`` starts at 0, and stays so where the ``posterior`` is negligible.
    """
    c = load(widths, 0)
    n_entities = bounds.size - 1
    for g in range(len(z)):
        for i in range(n_entities):
            if not _matters(posterior, g, i, _NEGLIGIBLE):
                continue
            own = load(weights, (g * n_entities + i) * WIDTH)
            for j in range(bounds[i], bounds[i + 1]):
                square = spread(z[g, j] * z[g, j])
                terms = own / (c + square)
                if term == CURVATURE:
                    terms = terms * (c - square) / (c + square)
                store(scratch, 0, terms)
                total = 0.0
                for k in range(WIDTH):
                    total += scratch[k]
                out[g, j] = total * z[g, j] if term == SCORE else total


@kernel
def directional_sums(
    bounds: Ints,
    z: Floats,
    change: Floats,
    widths: Floats,
    posterior: Floats,
    out: Floats,
) -> None:
    """Sum ``change`` times z / (c + z²) by entity; ``out`` starts at 0."""
    c = load(widths, 0)
    n_entities = bounds.size - 1
    for g in range(len(z)):
        for i in range(n_entities):
            if not _matters(posterior, g, i, _NEGLIGIBLE):
                continue
            total = spread(0.0)
            for j in range(bounds[i], bounds[i + 1]):
                top = spread(change[g, j] * z[g, j])
                total = total + top / (c + spread(z[g, j] * z[g, j]))
            store(out, (g * n_entities + i) * WIDTH, total)
