"""The EM algorithm of the fractional hot deck, as pure JAX functions.

A *cell* is a combination of classes that some complete row has. A *group* holds the incomplete
rows that reported the same classes. Its *pool* is the cells that agree with it, which are given
as links: `cell[k]` is in the pool of `group[k]`.

Reference: Im (2015), dissertation, Iowa State University, section 4.4 and appendix C.
"""

import jax
import jax.numpy as jnp

from ...runtime import Array, divide, segment_sum, take


def fefi_fractions(probability: Array, group: Array, cell: Array, groups: int) -> jax.Array:
    """The E-step: for each link, the cell's probability within the group's pool.

        w*_gc = π_c / Σₖ π_k,  over the cells k of the pool.           Im (2015), (4.33) and (C.1)

    Args:
        probability: π, for each cell.
        group: Each link's group, from 0.
        cell: Each link's cell, from 0.
        groups: The number of groups.

    Examples:
        >>> probability = jnp.array([0.125, 0.375, 0.5])
        >>> print(fefi_fractions(probability, jnp.array([0, 0, 1]), jnp.array([0, 1, 2]), 2))
        [0.25 0.75 1.  ]
    """
    linked = take(probability, cell)
    return divide(linked, take(segment_sum(linked, group, groups), group))


def fefi_em_update(
    probability: Array, complete: Array, incomplete: Array, group: Array, cell: Array
) -> jax.Array:
    """One EM iteration for the joint probabilities of the classes. `FEFI` finds its fixed point.

        π_c ← (W_c + Σ_g V_g w*_gc) / (ΣW + ΣV)                        Im (2015), (C.2)

    Args:
        probability: π, for each cell.
        complete: W, the weight of each cell's complete rows.
        incomplete: V, the weight of each group.
        group: Each link's group, from 0.
        cell: Each link's cell, from 0.

    Examples:
        Three cells hold 1, 3 and 2 units. Two more units are in one of the first two.

        >>> weights = jnp.array([1.0, 3.0, 2.0]), jnp.array([2.0])
        >>> links = jnp.array([0, 0]), jnp.array([0, 1])
        >>> print(fefi_em_update(jnp.array([0.25, 0.25, 0.5]), *weights, *links))
        [0.25 0.5  0.25]
    """
    shared = take(incomplete, group) * fefi_fractions(probability, group, cell, len(incomplete))
    expected = complete + segment_sum(shared, cell, len(complete))
    return divide(expected, jnp.sum(complete) + jnp.sum(incomplete))
