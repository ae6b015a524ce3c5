"""What every fit by maximum likelihood reports and warns of."""

from ..._numerics.likelihood.newton import Maximum, SmoothLikelihood, maximize
from ..._panel.messages import NotConvergedWarning, warn
from ..fit import Report, iterations_report

WEIGHTING = "Weights multiply the log-likelihood, as given."


def find_maximum(likelihood: SmoothLikelihood, max_iter: int, tol: float) -> Maximum:
    """Run `maximize`, and warn if it does not converge."""
    best = maximize(likelihood, max_iter, tol)
    if not best.converged:
        warn_of(best)
    return best


def warn_of(best: Maximum) -> None:
    """Warn that Newton's method stopped short, and say why."""
    if best.out_of_steps:
        warn_not_converged(best.n_iter)
        return
    warn(
        f"The likelihood did not converge: after {best.n_iter} steps it has no clear "
        "maximum, and more steps would not help. Look for a regressor that gives the "
        "outcome away, or that holds a wild value.",
        NotConvergedWarning,
    )


def warn_not_converged(max_iter: int) -> None:
    """Warn that Newton's method has run out of steps."""
    warn(
        f"The likelihood did not converge in max_iter={max_iter} steps. Raise "
        "max_iter. If that does not help, it has no maximum: drop the regressor that "
        "gives the outcome away.",
        NotConvergedWarning,
    )


def likelihood_report(value: float, n_iter: int, converged: bool) -> Report:
    """Report the log-likelihood, the steps taken, and whether they were enough."""
    report = Report({"log_likelihood_": value}, {"Log-likelihood": value})
    return report | iterations_report(n_iter, converged)
