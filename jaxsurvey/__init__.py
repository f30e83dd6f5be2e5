"""Survey estimates whose standard errors include the weighting and the imputation."""

from ._errors import (
    ConvergenceError as ConvergenceError,
    SurveyError as SurveyError,
    SurveyWarning as SurveyWarning,
)
from ._load import load as load
from ._survey import Survey as Survey
from .engine.options import options as options
from .estimators.marginals import Distribution as Distribution
from .estimators.truncated import Truncated as Truncated
from .imputation.doubly_robust import DoublyRobustFI as DoublyRobustFI
from .imputation.fefi import FEFI as FEFI
from .imputation.fhdi import FHDI as FHDI
from .imputation.hot_deck import HotDeck as HotDeck
from .imputation.kernel import KernelFI as KernelFI
from .imputation.mass import MassImputer as MassImputer
from .imputation.mean import MeanImputer as MeanImputer
from .imputation.models import Density as Density, Model as Model
from .imputation.multiple import MultipleImputer as MultipleImputer
from .imputation.own_imputer import EquationImputer as EquationImputer
from .imputation.pfi import PFI as PFI
from .imputation.ratio import RatioImputer as RatioImputer
from .imputation.regression import RegressionImputer as RegressionImputer
from .imputation.semiparametric import SemiparametricFI as SemiparametricFI
from .io.read import read as read
from .results.estimate import Estimate as Estimate
from .results.hypothesis import Test as Test
from .weighting.callbacks import Callbacks as Callbacks
from .weighting.own_weights import EquationWeights as EquationWeights
from .weighting.propensity import Propensity as Propensity
