"""The passes over the rows of a grouped logit.

A row with the index v and the outcome y loses log(1 + exp(v)) - y v. Logarithms are
the dear part, so unweighted rows multiply their terms and share one.
``index`` holds x'b, and ``weight`` is empty if all are one.
"""

import numpy as np

from ..arrays import Floats, Ints
from .jit import kernel

# Under this size, an index and a path give a finite term.
TAME = 150.0
_LARGE = 1e150  # a product that one more term leaves finite


@kernel
def logit_costs(
    index: Floats,
    y: Floats,
    weight: Floats,
    bounds: Ints,
    period: Ints,
    paths: Floats,
    odds: Floats,
    highest: float,
    products: Floats,
    costs: Floats,
) -> None:
    """Add each entity's loss in each group, less the terms y * index, to ``costs``.

    ``odds`` is exp(paths), or empty if a path goes beyond ``TAME``, and ``highest``
    is its largest entry.
    """
    for i in range(costs.shape[0]):
        last, most = bounds[i + 1] - 1, 1.0
        for j in range(bounds[i], bounds[i + 1]):
            t, w = period[j], weight[j] if weight.size else 1.0
            if odds.size and abs(index[j]) < TAME:
                own, pull = np.exp(index[j]), w * y[j]
                most *= 1.0 + own * highest
                for g in range(products.size):
                    products[g] *= 1.0 + own * odds[t, g]
                    costs[i, g] -= pull * paths[t, g]
            else:
                most *= 2.0
                for g in range(products.size):
                    v = index[j] + paths[t, g]
                    products[g] *= 1.0 + np.exp(-abs(v))
                    costs[i, g] += w * (max(v, 0.0) - y[j] * paths[t, g])
            if weight.size or most > _LARGE or j == last:
                for g in range(products.size):
                    costs[i, g] += w * np.log(products[g])
                    products[g] = 1.0
                most = 1.0


@kernel
def logit_rows(
    index: Floats,
    y: Floats,
    weight: Floats,
    cells: Ints,
    paths: Floats,
    scores: Floats,
    information: Floats,
) -> float:
    """Fill in each row's weighted score and information, and return the loss."""
    loss, product = 0.0, 1.0
    for j in range(y.size):
        v, w = index[j] + paths[cells[j]], weight[j] if weight.size else 1.0
        tail = np.exp(-abs(v))
        likelier = 1.0 / (1.0 + tail)
        scores[j] = w * (y[j] - (likelier if v > 0 else tail * likelier))
        information[j] = w * tail * likelier * likelier
        loss += w * (max(v, 0.0) - y[j] * v)
        product *= 1.0 + tail
        if weight.size or product > _LARGE or j == y.size - 1:
            loss, product = loss + w * np.log(product), 1.0
    return loss
