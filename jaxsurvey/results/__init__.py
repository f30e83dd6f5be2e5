"""What the user gets back: estimates, intervals and tests."""

from . import notes as notes
from .cautions import Caution as Caution
from .copies import Copies as Copies
from .crosstab import Crosstab as Crosstab, Grid as Grid, Place as Place
from .curves import Curve as Curve, Graph as Graph, with_whole_curve as with_whole_curve
from .estimate import Estimate as Estimate
from .first_table import (
    COLUMNS as COLUMNS,
    NUMBERS as NUMBERS,
    Described as Described,
    FirstTable as FirstTable,
)
from .gaps import patterns as patterns
from .hypothesis import Test as Test, adjusted_wald as adjusted_wald, f_test as f_test
from .intervals import (
    FOR_PROPORTIONS as FOR_PROPORTIONS,
    Interval as Interval,
    Summary as Summary,
    critical_t as critical_t,
    logit as logit,
    wald as wald,
)
from .labels import ValueLabels as ValueLabels, labelled as labelled
from .layout import Layout as Layout
from .misfit import misfit_test as misfit_test
from .text import (
    Display as Display,
    Worded as Worded,
    for_paper as for_paper,
    printable as printable,
)
from .wald_test import equality_test as equality_test
