"""Least squares for y = x'b + a_i + t_t + l_i'f_t + e (Bai, 2009), on any rows."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from sklearn.utils.extmath import randomized_svd

from .arrays import Floats, sum_of_squares
from .least_squares import least_squares
from .loadings import Side, invert, times

_ROUGH_STEPS = 100
_ROUGH_TOL = 1e-4
_PROJECTION_STEPS = 10_000
_PROJECTION_TOL = 1e-11


class State(NamedTuple):
    """The parameters. Each pair holds the entities' part and then the periods'."""

    coef: Floats
    additive: tuple[Floats, Floats]
    interactive: tuple[Floats, Floats]
    ssr: float = np.inf
    n_iter: int = 0
    converged: bool = False


class Interactive:
    """The problem. ``effects`` says which of the two ids has an additive effect."""

    def __init__(
        self,
        values: Floats,
        sides: tuple[Side, Side],
        effects: tuple[bool, bool],
        rank_tolerances: Floats,
    ) -> None:
        self.values, self.sides, self.effects = values, sides, effects
        self.rank_tolerances = rank_tolerances
        self.weights = sides[0].weights

    def solve(
        self,
        n_factors: int,
        n_init: int,
        max_iter: int,
        tol: float,
        random: np.random.RandomState,
    ) -> tuple[State, Floats]:
        """Descend roughly from each start and finish the best; return their losses too.

        The slopes start at least squares, at zero, and at random about the first.
        """
        ols = least_squares(self.values, self.weights, self.rank_tolerances[:-1]).coef
        shares = 1 + random.normal(size=(n_init, len(ols)))
        shares[:2] = np.array([[1.0], [0.0]])[:n_init]
        rough = min(max_iter, _ROUGH_STEPS), max(tol, _ROUGH_TOL)
        starts = [self._start(share * ols, n_factors, random) for share in shares]
        found = [self.descend(start, *rough) for start in starts]
        losses = np.array([state.ssr for state in found])
        return self.descend(found[losses.argmin()], max_iter, tol), losses

    def _start(self, coef: Floats, count: int, random: np.random.RandomState) -> State:
        """Take the principal components of the residuals, with 0 where no row is."""
        side = self.sides[0]
        residuals = np.append(-coef, 1.0) @ self.values
        table = sparse.csr_array((residuals, (side.own, side.other)), side.shape)
        left, _, right = randomized_svd(table, max(count, 1), random_state=random)
        additive = np.zeros(side.shape[0]), np.zeros(side.shape[1])
        return State(coef, additive, (left[:, :count], right[:count].T))

    def table(self, state: State, k: int) -> Floats:
        """Return what the levels of side k are regressed on."""
        others = state.interactive[1 - k]
        return np.column_stack([np.ones((len(others), int(self.effects[k]))), others])

    def descend(self, state: State, max_iter: int, tol: float) -> State:
        """Solve for the periods' side and the entities' in turn, each with the slopes.

        It stops when a step moves the residuals by less than ``tol`` times y's size.
        """
        least = tol**2 * sum_of_squares(self.values[-1], self.weights)
        least += self.rank_tolerances[-1] ** 2 * 1e-6
        before = np.zeros(1)
        for n_iter in range(1, max_iter + 1):
            state = self._step(state, 0)[0]
            state, residuals = self._step(state, 1)
            if sum_of_squares(residuals - before, self.weights) <= least:
                return state._replace(n_iter=n_iter, converged=True)
            before = residuals
        return state._replace(n_iter=max_iter)

    def given(self, state: State, coef: Floats, max_iter: int, tol: float) -> State:
        """Fit the effects to other slopes. The loss and the steps stay as they were."""
        left = np.append(-coef, 1.0) @ self.values
        problem = Interactive(
            left[None], self.sides, self.effects, self.rank_tolerances[-1:]
        )
        found = problem.descend(state, max_iter, tol)
        return found._replace(coef=coef, ssr=state.ssr, n_iter=state.n_iter)

    def _step(self, state: State, k: int) -> tuple[State, Floats]:
        """Solve for the slopes and side k, given the other; also return residuals."""
        side = self.sides[k]
        values = self.values.copy()
        first = int(self.effects[k])
        # Orthonormal columns span the same space, and keep the systems sound.
        table = self.table(state, k)
        table[:, first:] = np.linalg.qr(table)[0][:, first:]
        values[-1] -= state.additive[1 - k][side.other]
        slopes = side.remove(values, table, invert(side.grams(table)))
        ols = least_squares(values, self.weights, self.rank_tolerances[:-1])
        own = np.tensordot(np.append(-ols.coef, 1.0), slopes, 1)
        additive = own[:, :first].sum(axis=1), state.additive[1 - k]
        interactive = own[:, first:], table[:, first:]
        pairs = [(pair[k], pair[1 - k]) for pair in (additive, interactive)]
        return State(ols.coef, pairs[0], pairs[1], ols.ssr), ols.residuals

    def project(self, state: State) -> tuple[Floats, list[Floats], bool]:
        """Free the regressors of whatever a small change in the effects could mimic.

        Returns them, their slopes on each side, and whether that converged.
        """
        left = self.values[:-1].copy()
        tables = [self.table(state, k) for k in (0, 1)]
        inverses = [invert(s.grams(t)) for s, t in zip(self.sides, tables, strict=True)]
        slopes = [np.zeros((len(left), *inverse.shape[:2])) for inverse in inverses]
        least = _PROJECTION_TOL * np.abs(left).max(axis=1, keepdims=True)
        for _ in range(_PROJECTION_STEPS):
            before = left.copy()
            for k, side in enumerate(self.sides):
                slopes[k] += side.remove(left, tables[k], inverses[k])
            if (np.abs(left - before) <= least).all():
                return left, slopes, True
        return left, slopes, False

    def residuals(self, state: State) -> Floats:
        """Return y less the slopes' part and all effects."""
        side = self.sides[0]
        effects = state.additive[0][side.own] + state.additive[1][side.other]
        effects += side.fitted(*state.interactive)
        return np.append(-state.coef, 1.0) @ self.values - effects

    def score_bias(self, state: State, slopes: list[Floats]) -> Floats:
        """Return minus the bias of the slopes' scores, for heteroskedastic errors.

        An entity's loadings are off because each factor's error is correlated with its
        residual, by  sum_t w (w e² G_t^-1 - V_t) l_i,  where G_t = sum w l l' and V_t
        is the factor's sandwich variance. That enters through the regressors' slopes on
        the factors. The periods' term mirrors it. On a balanced panel the two are the
        heteroskedasticity terms of Bai (2009, section 7).
        """
        squares = self.weights * self.residuals(state) ** 2
        total = np.zeros(len(state.coef))
        for k, side in enumerate(self.sides):
            opposite = self.sides[1 - k]
            own = self.table(state, 1 - k)
            inverses = invert(opposite.grams(own))
            variances = inverses @ opposite.grams(own, squares) @ inverses
            flat = len(inverses), -1
            correction = side.sums(squares, inverses.reshape(flat))
            correction -= side.sums(1.0, variances.reshape(flat))
            shifts = times(correction.reshape(len(own), *inverses.shape[1:]), own)
            shifts = shifts[:, int(self.effects[1 - k]) :]
            total += np.tensordot(slopes[k][..., int(self.effects[k]) :], shifts)
        return total


def normalised(state: State, effects: tuple[bool, bool]) -> State:
    """Rotate to F'F / T = I and a diagonal, falling L'L, with no change in the fit.

    A factor averages zero if entities have effects, and a loading if periods have.
    """
    (levels, shocks), (loadings, factors) = state.additive, state.interactive
    if effects[0]:
        mean = factors.mean(axis=0)
        levels = levels + loadings @ mean
        factors = factors - mean
    if effects[1]:
        mean = loadings.mean(axis=0)
        shocks = shocks + factors @ mean
        loadings = loadings - mean
    basis, triangle = np.linalg.qr(factors)
    loadings = loadings @ triangle.T
    turn = np.linalg.eigh(loadings.T @ loadings)[1][:, ::-1]
    turned = basis @ turn
    turn *= np.sign(turned[np.abs(turned).argmax(axis=0), np.arange(len(turn))])
    size = np.sqrt(len(factors))
    pair = loadings @ turn / size, basis @ turn * size
    return state._replace(additive=(levels, shocks), interactive=pair)
