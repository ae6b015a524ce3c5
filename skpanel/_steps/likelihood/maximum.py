"""What every fit by maximum likelihood reports and warns of."""

from sklearn.exceptions import ConvergenceWarning

from ..._numerics.likelihood.newton import Maximum, SmoothLikelihood, maximize
from ..._panel.messages import warn
from ..fit import Report

WEIGHTING = "Weights multiply the log-likelihood, as given."


def find_maximum(likelihood: SmoothLikelihood, max_iter: int, tol: float) -> Maximum:
    """Run `maximize`, and warn if it does not converge."""
    best = maximize(likelihood, max_iter, tol)
    if not best.converged:
        warn_not_converged(max_iter)
    return best


def warn_not_converged(max_iter: int) -> None:
    """Warn that Newton's method has run out of steps."""
    warn(
        f"The likelihood did not converge in max_iter={max_iter} steps. Raise "
        "max_iter. If that does not help, it has no maximum: drop the regressor that "
        "gives the outcome away.",
        ConvergenceWarning,
    )


def likelihood_report(value: float, n_iter: int) -> Report:
    """Report the log-likelihood and the steps taken."""
    return Report(
        {"log_likelihood_": value, "n_iter_": n_iter}, {"Log-likelihood": value}
    )
