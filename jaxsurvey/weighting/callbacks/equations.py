"""The equations of the callback models, for one unit.

`logits` holds logit p_it for the attempts t = 1, …, T: the chances that the unit answers at each,
if it has not yet. `attempt` is the one at which it did, and 0 for never.

Reference: Im (2015), a doctoral thesis at Iowa State University, chapter 2, whose equation numbers
these are.
"""

import jax
import jax.numpy as jnp

from ...models import softplus
from ...runtime import Array


def callback_chance(logits: Array) -> jax.Array:
    """π_i = 1 − Π_t (1 − p_it), the chance of answering at some attempt.

    Examples:
        >>> print(jsv.equations.callback_chance(jnp.zeros(2)))
        0.75
    """
    chance = jax.nn.sigmoid(logits[0])
    for logit in logits[1:]:  # A sum of positive terms stays exact where they are all small.
        chance += (1 - chance) * jax.nn.sigmoid(logit)
    return chance


def callback_loglik(logits: Array, attempt: Array) -> jax.Array:
    """A respondent's term of (2.2): the log chance of its attempt, given that it answered.

    It is 0 for a nonrespondent. It does not identify the intercepts, which come from (2.3).

    Examples:
        Of those who answer in two attempts at even odds, a third do so at the second.

        >>> print(f"{jnp.exp(jsv.equations.callback_loglik(jnp.zeros(2), 2)):.2f}")
        0.33
    """
    t = jnp.arange(1, len(logits) + 1)
    own = ((t == attempt) * logits - (t <= attempt) * softplus(jnp.asarray(logits))).sum()
    return (own - jnp.log(callback_chance(logits))) * (attempt > 0)


def callback_factors(logits: Array, attempt: Array) -> jax.Array:
    """g_it = δ_i,t−1 + (1 − δ_i,t−1) δ_it / p_it, the factors of (2.13). δ_it is 1 once answered.

    After attempt t, those who answered at t stand for all who were still left.

    Examples:
        >>> print(jsv.equations.callback_factors(jnp.zeros(3), 2))
        [0. 2. 1.]
    """
    t = jnp.arange(1, len(logits) + 1)
    odds_against = jnp.exp(-jnp.where(t == attempt, logits, 0).sum())
    return ((t >= attempt) + (t == attempt) * odds_against) * (attempt > 0)


def callback_moments(logits: Array, attempt: Array, x: Array, y: Array) -> jax.Array:
    """The moments of (2.13), with the full sample's totals of x, as in the thesis's appendix.

    They are (g_it − 1) x_i for t ≤ T and (g_it − g_iT) y_i for t < T, which removes the unknown
    total of y. They come attempt by attempt, each with x before y.

    Args:
        x: What is known for every unit, with a 1 among it.
        y: What respondents alone report. For the others any finite number will do.

    Examples:
        >>> print(jsv.equations.callback_moments(jnp.zeros(2), 1, jnp.ones(1), jnp.array([5.0])))
        [1. 5. 0.]
    """
    g = callback_factors(logits, attempt)
    by_attempt = jnp.hstack(
        [jnp.outer(g - 1, jnp.asarray(x)), jnp.outer(g - g[-1], jnp.asarray(y))]
    )
    return by_attempt.ravel()[: by_attempt.size - jnp.size(y)]
