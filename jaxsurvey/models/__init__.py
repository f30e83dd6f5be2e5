"""Formulas, model matrices, families, and the user's own functions.

Read `formula.py` first. Text becomes terms (`syntax`) of factors (`expression`, `functions`). Each
factor is settled on the fitted rows (`coding`), their products are a matrix (`basis`), and kernels
read it through `predictors`.
"""

from .amounts import DATES as DATES, days as days, times_of as times_of, unit_of as unit_of
from .basis import Basis as Basis, fit_basis as fit_basis
from .coding import (
    Coding as Coding,
    Columns as Columns,
    level_text as level_text,
    positions as positions,
    some_rows as some_rows,
)
from .expression import Factor as Factor
from .families import (
    FAMILIES as FAMILIES,
    AbstractFamily as AbstractFamily,
    Binomial as Binomial,
    Drawn as Drawn,
    Gaussian as Gaussian,
    Multinomial as Multinomial,
    Ordinal as Ordinal,
    find_family as find_family,
    normal_quantile as normal_quantile,
    softplus as softplus,
)
from .formula import (
    Formula as Formula,
    evaluate_factor as evaluate_factor,
    formula_columns as formula_columns,
    parse as parse,
)
from .live import (
    LiveFactors as LiveFactors,
    can_trace as can_trace,
    is_live as is_live,
    plan_live as plan_live,
    trace_factor as trace_factor,
)
from .own_equation import (
    ADVICE as ADVICE,
    Equation as Equation,
    Moments as Moments,
    iterated_gmm as iterated_gmm,
    misfit as misfit,
)
from .predictors import (
    PredictorPlan as PredictorPlan,
    Predictors as Predictors,
    make_traceable as make_traceable,
    plan_predictors as plan_predictors,
    rows_of as rows_of,
)
from .response import (
    modelled_level as modelled_level,
    response_column as response_column,
    second_level as second_level,
)
from .traced import (
    Parameters as Parameters,
    Traced as Traced,
    as_array as as_array,
    by_handles as by_handles,
    explained as explained,
    leaf_names as leaf_names,
    trace as trace,
)
