"""The sample: its data, strata, PSUs and replicate weights, and the variance of a total."""

from .build import build_sample as build_sample
from .codes import (
    Bools as Bools,
    Floats as Floats,
    Ints as Ints,
    count_hits as count_hits,
    crossed as crossed,
    firsts as firsts,
    members as members,
    ranks as ranks,
    rows_by_domain as rows_by_domain,
    runs as runs,
    starts as starts,
    sum_by as sum_by,
)
from .column import Column as Column, encode as encode
from .comparison import (
    Incomparable as Incomparable,
    as_held as as_held,
    as_level as as_level,
    check_values as check_values,
    matches as matches,
)
from .condition import Condition as Condition
from .copies import samples_and_versions as samples_and_versions, versions_of as versions_of
from .data import Data as Data, folded as folded
from .expression import Expression as Expression
from .generated import Generated as Generated
from .interpreter import Columns as Columns, Forced as Forced, is_negation as is_negation
from .matrices import Matrix as Matrix, dense as dense, inner as inner, sum_rows as sum_rows
from .no_answer import (
    holds_no_answer as holds_no_answer,
    means_no_answer as means_no_answer,
    no_answer_codes as no_answer_codes,
    warn_of_no_answer as warn_of_no_answer,
)
from .plausible import Version as Version
from .rank import independent_columns as independent_columns
from .replicates import Scheme as Scheme, Supplied as Supplied
from .sample import Sample as Sample
from .spelling import (
    as_written as as_written,
    in_single as in_single,
    is_number as is_number,
    number_in as number_in,
    text_of as text_of,
)
from .suspects import likely_missing_codes as likely_missing_codes, stray_codes as stray_codes
from .variance import (
    AbstractDesign as AbstractDesign,
    HorvitzThompson as HorvitzThompson,
    Multistage as Multistage,
)
