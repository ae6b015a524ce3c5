"""The passes over the rows of a grouped logit.

A row with the index v and the outcome y loses log(1 + exp(v)) - y v. Logarithms are
the costly part, so unweighted rows multiply their terms and share one.
``index`` holds x'b and ``row_odds`` its exponential. ``odds`` is exp(paths), or empty
if a path goes beyond ``TAME``. ``weight`` is empty if all are one.
"""

import numpy as np

from ..arrays import WIDTH, Floats, Ints
from .jit import kernel
from .lanes import load, spread, store

# Under this size, an index and a path give a finite term.
TAME = 150.0
_LARGE = 1e150  # a product that one more term leaves finite


@kernel
def logit_costs(
    row_odds: Floats,
    y: Floats,
    weight: Floats,
    bounds: Ints,
    period: Ints,
    paths: Floats,
    odds: Floats,
    highest: float,
    scratch: Floats,
    costs: Floats,
) -> None:
    """Add each entity's loss in each group, less the terms y * index, to ``costs``.

    Every index and path must be tame. The tables by period are padded to whole lanes,
    and ``highest`` is the largest of ``odds``.
    """
    n_groups = costs.shape[1]
    width = paths.shape[1]
    one = spread(1.0)
    for first in range(0, n_groups, WIDTH):
        for i in range(costs.shape[0]):
            last = bounds[i + 1] - 1
            bound = 1.0
            products = one
            y_paths = spread(0.0)
            for j in range(bounds[i], bounds[i + 1]):
                at = period[j] * width + first
                bound *= 1.0 + row_odds[j] * highest
                products = products * (one + spread(row_odds[j]) * load(odds, at))
                y_paths = y_paths + spread(y[j]) * load(paths, at)
                if weight.size or bound > _LARGE or j == last:
                    w = weight[j] if weight.size else 1.0
                    store(scratch, 0, products)
                    store(scratch, WIDTH, y_paths)
                    for g in range(min(WIDTH, n_groups - first)):
                        term = np.log(scratch[g]) - scratch[WIDTH + g]
                        costs[i, first + g] += w * term
                    bound = 1.0
                    products = one
                    y_paths = spread(0.0)


@kernel
def logit_rows(
    index: Floats,
    row_odds: Floats,
    y: Floats,
    weight: Floats,
    cells: Ints,
    paths: Floats,
    odds: Floats,
    scores: Floats,
    information: Floats,
) -> float:
    """Fill in each row's weighted score and information, and return the loss."""
    loss, product = 0.0, 1.0
    for j in range(y.size):
        v = index[j] + paths[cells[j]]
        w = weight[j] if weight.size else 1.0
        if odds.size and abs(index[j]) < TAME:
            own_odds = row_odds[j] * odds[cells[j]]
        else:
            own_odds = np.exp(min(v, 2 * TAME))
        p_zero = 1.0 / (1.0 + own_odds)
        p_one = own_odds * p_zero
        scores[j] = w * (y[j] - p_one)
        information[j] = w * p_one * p_zero
        # log(1 + exp(v)) = max(v, 0) - log(the probability of the likelier outcome)
        loss += w * (max(v, 0.0) - y[j] * v)
        product *= max(p_one, p_zero)
        if weight.size or product < 1 / _LARGE or j == y.size - 1:
            loss = loss - w * np.log(product)
            product = 1.0
    return loss


@kernel
def cell_sums(
    x: Floats, cells: Ints, scores: Floats, information: Floats, sums: Floats
) -> None:
    """Add up by cell the information, the scores, and the information times each x."""
    for j in range(cells.size):
        cell = cells[j]
        sums[cell, 0] += information[j]
        sums[cell, 1] += scores[j]
        for k in range(x.shape[0]):
            sums[cell, k + 2] += information[j] * x[k, j]
