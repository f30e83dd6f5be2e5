"""Survey estimates whose standard errors include the weighting and the imputation."""

from . import _early_help as _early_help, _garbage

with _garbage.without_collecting(lasting=True):
    from . import equations as equations
    from ._errors import (
        ConvergenceError as ConvergenceError,
        SurveyError as SurveyError,
        SurveyWarning as SurveyWarning,
    )
    from ._load import load as load
    from ._survey import Survey as Survey
    from .derived.cut import Cut as Cut
    from .derived.recode import Recode as Recode
    from .estimators.truncation.marginals import Distribution as Distribution
    from .estimators.truncation.truncated import Truncated as Truncated
    from .imputation.fractional.fefi import FEFI as FEFI
    from .imputation.fractional.fhdi import FHDI as FHDI
    from .imputation.many_items.impute import Impute as Impute
    from .imputation.parametric.models import Density as Density, Model as Model
    from .imputation.parametric.pfi import PFI as PFI
    from .imputation.robust.doubly_robust import DoublyRobustFI as DoublyRobustFI
    from .imputation.robust.kernel import KernelFI as KernelFI
    from .imputation.robust.semiparametric import SemiparametricFI as SemiparametricFI
    from .imputation.single.hot_deck import HotDeck as HotDeck
    from .imputation.single.mean import MeanImputer as MeanImputer
    from .imputation.single.multiple import MultipleImputer as MultipleImputer
    from .imputation.single.own_imputer import EquationImputer as EquationImputer
    from .imputation.single.ratio import RatioImputer as RatioImputer
    from .imputation.single.regression import RegressionImputer as RegressionImputer
    from .imputation.two_surveys.mass import MassImputer as MassImputer
    from .io.reading.read import read as read
    from .results.estimate import Estimate as Estimate
    from .results.hypothesis import Test as Test
    from .runtime.settings import options as options
    from .weighting.callbacks.callbacks import Callbacks as Callbacks
    from .weighting.own_weights import EquationWeights as EquationWeights
    from .weighting.propensity import Propensity as Propensity
