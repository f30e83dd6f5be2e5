"""The papers' equations, as the pure JAX functions that the methods themselves call.

Pass one to `Survey.solve` or `Survey.maximize`, change a line of it, and the variance follows.
"""

from .estimators.truncation.equations import (
    skew_normal_loglik as skew_normal_loglik,
    truncated_loglik as truncated_loglik,
    truncated_normal_loglik as truncated_normal_loglik,
    untruncated_correlation as untruncated_correlation,
)
from .imputation.fractional.equations import (
    fefi_em_update as fefi_em_update,
    fefi_fractions as fefi_fractions,
)
from .imputation.many_items.equations import impute_score as impute_score
from .imputation.parametric.equations import (
    pfi_em_update as pfi_em_update,
    pfi_fractions as pfi_fractions,
    pfi_score as pfi_score,
)
from .weighting.callbacks.equations import (
    callback_chance as callback_chance,
    callback_factors as callback_factors,
    callback_loglik as callback_loglik,
    callback_moments as callback_moments,
)
