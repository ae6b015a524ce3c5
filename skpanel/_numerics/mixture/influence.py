"""What a mixture's standard errors need, with the uncertainty in the groups."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, ratio
from ..inverse import scaled_pinv
from .em import Mixture, Paths, Weighed
from .gate import Gate


class _Equation(NamedTuple):
    """One row of the whitening."""

    weighed: Weighed
    places: Ints  # of its entries among the parameters
    n_variables: int  # the leading variables that it involves


def influence(
    paths: Paths, mixture: Mixture, posterior: Floats, gate: Gate | None = None
) -> tuple[Floats, Floats]:
    """Return each entity's influence on the slopes, and their inverse information."""
    gate = gate or Gate(np.empty((len(posterior), 0)), mixture.shares)
    scores, information = _scores_and_information(paths, mixture, posterior, gate)
    derivatives = _slope_derivatives(mixture, len(information))
    scale = np.sqrt(ratio(np.ones(1), np.diag(information)))
    response = derivatives @ scaled_pinv(information, scale)
    return response @ scores.T, response @ derivatives.T


def _free_entries(mixture: Mixture) -> tuple[Ints, ...]:
    """Return the rows and columns of the whitening's lower triangle."""
    n_equations, n_variables = mixture.whitening.shape
    return np.nonzero(np.tri(n_equations, n_variables, n_variables - n_equations))


def _scores_and_information(
    paths: Paths, mixture: Mixture, posterior: Floats, gate: Gate
) -> tuple[Floats, Floats]:
    """Return each entity's score, and Louis's (1982) information.

    That is the information of known groups, less the posterior variance of the scores.
    The parameters are the whitening's free entries, the gate's, and the whitened paths.
    """
    n_equations, n_variables = mixture.whitening.shape
    n_given = n_variables - n_equations
    rows, columns = _free_entries(mixture)
    n_entries = len(rows)
    n_shared = n_entries + gate.coef.size
    width = mixture.paths[0].size
    equations = [
        _Equation(paths.weighed_for(v), np.flatnonzero(rows == v - n_given), v + 1)
        for v in range(n_given, n_variables)
    ]
    # The derivative of the log of the whitening's determinant.
    jacobian = ratio(
        1.0 * (columns == rows + n_given), mixture.whitening[rows, columns]
    )

    information = np.zeros((n_shared + len(mixture.shares) * width,) * 2)
    information[:n_entries, :n_entries] = paths.free.sum() * np.diag(jacobian**2)
    information[n_entries:n_shared, n_entries:n_shared] = gate.information()
    for weighed, own, count in equations:
        information[np.ix_(own, own)] += weighed.total[:count, :count]

    scores = np.zeros((len(posterior), len(information)))
    whitened = paths.values @ mixture.whitening.T
    for g, probabilities in enumerate(posterior.T):
        block = np.arange(n_shared + g * width, n_shared + (g + 1) * width)
        _fill_path_information(information, block, equations, probabilities)
        path_scores = _weigh(whitened - mixture.paths[g], equations)
        products = path_scores.swapaxes(1, 2) @ paths.values
        given_group = np.hstack(
            [
                paths.free[:, None] * jacobian - products[:, rows, columns],
                gate.scores(g),
                path_scores.reshape(len(probabilities), -1),
            ]
        )
        own = np.r_[:n_shared, block]
        information[np.ix_(own, own)] -= (given_group.T * probabilities) @ given_group
        scores[:, own] += given_group * probabilities[:, None]
    information += scores.T @ scores
    return scores, information


def _weigh(errors: Floats, equations: list[_Equation]) -> Floats:
    """Overwrite each equation's errors e with P e, and return them."""
    for e, equation in enumerate(equations):
        errors[..., [e]] = equation.weighed.precision.weigh(errors[..., [e]])
    return errors


def _fill_path_information(
    information: Floats, block: Ints, equations: list[_Equation], probabilities: Floats
) -> None:
    """Write the rows and columns ``block`` of one group's paths, were groups known."""
    for e, (weighed, own, count) in enumerate(equations):
        cells = block[e :: len(equations)]
        information[np.ix_(cells, cells)] = weighed.precision.system(probabilities)
        cross = -np.tensordot(probabilities, weighed.values, 1)[:, :count]
        information[np.ix_(cells, own)] = cross
        information[np.ix_(own, cells)] = cross.T


def _slope_derivatives(mixture: Mixture, n_parameters: int) -> Floats:
    """Differentiate b = -w_x / w_y, where w is the whitening's last row."""
    n_variables = mixture.whitening.shape[1]
    end = len(_free_entries(mixture)[0])
    derivatives = np.zeros((n_variables - 1, n_parameters))
    last = np.column_stack([np.eye(n_variables - 1), mixture.coef])
    derivatives[:, end - n_variables : end] = -last / mixture.whitening[-1, -1]
    return derivatives
