"""The equations of `Impute`. Each takes JAX or NumPy arrays, and gives the same kind back.

The classes c of all items share the law p(c | x) ∝ exp(θ′T), where T holds an indicator of each
class and products of the scores of different columns. So each item, given the rest, follows a
multinomial logit, and θ is fitted by the sum of their log-likelihoods. Rows are the last axis.

References:
    Besag (1975), The Statistician 24, 179-195. Yang and Kim (2016), Statistical Science 31,
    415-432.
"""

from typing import Any


def impute_log_odds(intercepts: Any, slopes: Any, class_scores: Any, predictors: Any) -> Any:
    """The classes × rows log-odds of one item, a + S′Bz, less each row's largest.

    Args:
        intercepts: a, one for each class.
        slopes: B, scores × predictors.
        class_scores: S, scores × classes.
        predictors: z, predictors × rows: the other columns' scores, and their products.
    """
    # For NumPy these operators save a copy each; JAX makes new arrays of them.
    log_odds = class_scores.T.dot(slopes @ predictors)
    log_odds += intercepts[:, None]
    log_odds -= log_odds.max(axis=0)
    return log_odds


def impute_chances(intercepts: Any, slopes: Any, class_scores: Any, predictors: Any) -> Any:
    """The classes × rows probabilities p ∝ exp(a + S′Bz) of one item."""
    odds = odds_of(impute_log_odds(intercepts, slopes, class_scores, predictors))
    odds /= odds.sum(axis=0)
    return odds


def odds_of(log_odds: Any) -> Any:
    """exp of log-odds up to 0, with a floor at 1e-13, since tiny numbers are slow to multiply."""
    return log_odds.__array_namespace__().exp(log_odds.clip(-30.0, 0.0))


def impute_score(
    intercepts: Any, slopes: Any, class_scores: Any, predictors: Any, answers: Any, weights: Any
) -> tuple[Any, Any]:
    """One item's part of the pseudo-likelihood's score: Σ w (y − p) and Σ w S(y − p)z′.

    These are the derivatives of Σ w log p in the intercepts and in the slopes; see
    `impute_log_odds`. `answers` is y, a classes × rows indicator of each row's class. A slope
    that several items share gets the sum of their parts.

    Examples:
        >>> from jaxsurvey.imputation.many_items.equations import impute_score
        >>> scores, z = jnp.array([[-1.0, 1.0]]), jnp.array([[2.0, 0.0]])
        >>> y, w = jnp.array([[0.0, 1.0], [1.0, 0.0]]), jnp.array([3.0, 1.0])
        >>> print(*impute_score(jnp.zeros(2), jnp.zeros((1, 1)), scores, z, y, w))
        [-1.  1.] [[6.]]
    """
    residuals = impute_residuals(intercepts, slopes, class_scores, predictors, answers)
    residuals *= weights
    return residuals.sum(axis=1), class_scores @ residuals @ predictors.T


def impute_residuals(
    intercepts: Any, slopes: Any, class_scores: Any, predictors: Any, answers: Any
) -> Any:
    """The classes × rows residuals y − p, of which `impute_score` is made."""
    return answers - impute_chances(intercepts, slopes, class_scores, predictors)
