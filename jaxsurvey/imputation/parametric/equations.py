"""The equations of parametric fractional imputation, as pure JAX functions.

A unit has M draws y* of its gaps, from a proposal h. Its model enters through one function,
`log_ratios(params, row)`, which gives log f(y*ⱼ; θ) − log h(y*ⱼ) for the M draws.

Reference: Yang and Kim (2016), Statistical Science 31, 415-432, section 3.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from ...runtime import Array
from ...solve import Status, newton, with_gradient

NEVER = -1e30  # A log that may be multiplied by a weight of 0.


def pfi_fractions(log_ratios: Array) -> tuple[jax.Array, jax.Array]:
    """The W-step: the fractional weights along the last axis, and log Σⱼ f/h.

        w*ⱼ ∝ f(y*ⱼ; θ)/h(y*ⱼ),  Σⱼ w*ⱼ = 1                          Yang and Kim (2016), (3.1)

    Less log M, the second result is the unit's log-likelihood, whose gradient is `pfi_score`.

    Examples:
        >>> fractions, total = pfi_fractions(jnp.log(jnp.array([1.0, 3.0])))
        >>> print(fractions.round(4), jnp.exp(total).round(4))
        [0.25 0.75] 4.0
    """
    logs = jnp.asarray(log_ratios)
    if logs.shape[-1] == 1:
        return jnp.ones(logs.shape), logs[..., 0]
    top = jnp.maximum(jax.lax.stop_gradient(logs).max(axis=-1, keepdims=True), NEVER)
    scaled = jnp.exp(logs - top)
    total = scaled.sum(axis=-1, keepdims=True)
    safe = jnp.where(total == 0, 1, total)
    return scaled * (1 / safe), jnp.where(total == 0, -jnp.inf, jnp.log(safe) + top)[..., 0]


def pfi_score(
    params: Any, row: Any, log_ratios: Callable[[Any, Any], jax.Array], weights: Array | None = None
) -> Any:
    """A unit's imputed score. `PFI` finds the parameters at which its weighted total is 0.

        Σⱼ w*ⱼ(θ) ∂ log f(y*ⱼ; θ)/∂θ                                 Yang and Kim (2016), (3.2)

    Args:
        params: θ, as any pytree. The score has its shape.
        row: The unit's reported values and its draws, in whatever form `log_ratios` reads.
        log_ratios: `log_ratios(params, row)` gives log f/h for each draw.
        weights: One for each draw, in place of w*(θ). With many units, wᵢ w*ᵢⱼ gives the total.

    Examples:
        The share of smokers. A unit with a gap has both levels as its draws.

        >>> def log_ratios(share, row):
        ...     logs = jnp.log(jnp.array([1 - share, share]))
        ...     return jnp.where(jnp.array([row["may_not"], row["may"]]) > 0, logs, -jnp.inf)
        >>> data = pd.DataFrame({"may": [1, 0, 0, 0, 1], "may_not": [0, 1, 1, 1, 1]})
        >>> fit = jsv.Survey(data).solve(lambda share, row: pfi_score(share, row, log_ratios), 0.5)
        >>> print(fit.value.round(6))
        [0.25]
    """
    logs, pull_back = jax.vjp(lambda params: log_ratios(params, row), params)
    return pull_back(pfi_fractions(logs)[0] if weights is None else jnp.asarray(weights))[0]


def pfi_em_update(
    params: Array, objective: Callable[[jax.Array, jax.Array], jax.Array]
) -> tuple[jax.Array, jax.Array]:
    """One EM iteration, and whether its M-step was solved. The draws stay as they are.

        θ⁽ᵗ⁺¹⁾ maximizes Σᵢ wᵢ Σⱼ w*ᵢⱼ(θ⁽ᵗ⁾) log f(y*ᵢⱼ; θ)     Yang and Kim (2016), below (3.2)

    `PFI` takes such steps where Newton's method on (3.2) fails from its start.

    Args:
        params: θ⁽ᵗ⁾: a vector, or a matrix with a row for each of several separate problems.
        objective: `objective(params, held)` gives that sum with w* at `held`, for each problem.

    Examples:
        A normal mean, from one unit that reported 1 and one whose draws are 2 and 4.

        >>> draws = jnp.array([[1.0, 1.0], [2.0, 4.0]])
        >>> def objective(mean, held):
        ...     fractions, _ = pfi_fractions(-((draws - held) ** 2) / 2)
        ...     return (fractions * -((draws - mean) ** 2) / 2).sum()
        >>> mean, solved = pfi_em_update(jnp.array([3.0]), objective)
        >>> print(mean.round(4), solved)
        [2.] True
    """
    held = jnp.asarray(params, dtype=float)
    climb = with_gradient(lambda new: jnp.atleast_1d(objective(new.reshape(held.shape), held)))
    found = newton(climb, jnp.atleast_2d(held), maximize=True)
    return jnp.reshape(found.params, held.shape), jnp.all(found.status == Status.OK)
