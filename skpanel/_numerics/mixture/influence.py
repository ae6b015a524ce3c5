"""The errors of a mixture's slopes, with the uncertainty in the groups."""

import numpy as np

from ..arrays import Floats, ratio
from .em import Mixture, Paths
from .gate import Gate


def influence(
    paths: Paths, mixture: Mixture, posterior: Floats, gate: Gate | None = None
) -> tuple[Floats, Floats]:
    """Return each entity's effect on the slopes, and their inverse information.

    The information is Louis's (1982): that of known groups, less the posterior
    variance of the scores. Parameters are the whitening's free entries, the
    gate's or the shares' logs, and the whitened paths.
    """
    n_equations, n_variables = mixture.whitening.shape
    n_given = n_variables - n_equations
    rows, columns = np.nonzero(np.tri(n_equations, n_variables, n_given))
    entries = mixture.whitening[rows, columns]
    gate = gate or Gate(np.empty((len(posterior), 0)), mixture.shares)
    n_entries, width = len(rows), mixture.paths[0].size
    n_shared = n_entries + gate.coef.size
    information = np.zeros((n_shared + len(mixture.shares) * width,) * 2)
    scores = np.zeros((len(posterior), len(information)))
    barrier = ratio(1.0 * (columns == rows + n_given), entries)
    information[:n_entries, :n_entries] = paths.free.sum() * np.diag(barrier**2)
    information[n_entries:n_shared, n_entries:n_shared] = gate.information()
    # Each equation, with the places of its entries and the variables that they weigh.
    equations = [
        (paths.weighed_for(n_given + e), np.flatnonzero(rows == e), n_given + e + 1)
        for e in range(n_equations)
    ]
    for weighed, own, count in equations:
        information[np.ix_(own, own)] += weighed.total[:count, :count]

    whitened = paths.values @ mixture.whitening.T
    for g, probabilities in enumerate(posterior.T):
        block = np.arange(n_shared + g * width, n_shared + (g + 1) * width)
        pulls = whitened - mixture.paths[g]
        for e, (weighed, own, count) in enumerate(equations):
            pulls[..., [e]] = weighed.precision.weigh(pulls[..., [e]])
            cells = block[e::n_equations]
            information[np.ix_(cells, cells)] = weighed.precision.system(probabilities)
            cross = -np.tensordot(probabilities, weighed.values, 1)[:, :count]
            information[np.ix_(cells, own)] = cross
            information[np.ix_(own, cells)] = cross.T
        products = pulls.swapaxes(1, 2) @ paths.values
        local = np.hstack(
            [
                paths.free[:, None] * barrier - products[:, rows, columns],
                gate.scores(g),
                pulls.reshape(len(probabilities), -1),
            ]
        )
        places = np.r_[:n_shared, block]
        information[np.ix_(places, places)] -= (local.T * probabilities) @ local
        scores[:, places] += local * probabilities[:, None]
    information += scores.T @ scores

    slopes = np.zeros((n_variables - 1, len(information)))
    last = np.column_stack([np.eye(n_variables - 1), mixture.coef])
    slopes[:, n_entries - n_variables : n_entries] = -last / entries[-1]
    scale = np.sqrt(ratio(np.ones(1), np.diag(information)))
    inverse = np.linalg.pinv(information * np.outer(scale, scale), 1e-11, True)
    response = (slopes * scale) @ inverse * scale
    return response @ scores.T, response @ slopes.T
