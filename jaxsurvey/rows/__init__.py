"""The rows that steps pass on and estimators add up: tables, donor pools, sums and domains.

Read `chain.py` first, then `sums.py`.
"""

from .chain import Chain as Chain, Description as Description
from .completed import Completed as Completed, completion as completion
from .copies import (
    CopyChains as CopyChains,
    completed_chains as completed_chains,
    differing_units as differing_units,
    each_copy as each_copy,
    first_chain as first_chain,
    with_source as with_source,
)
from .degree import NotPolynomialError as NotPolynomialError
from .domains import RESULT_COLUMNS as RESULT_COLUMNS, Domains as Domains, select as select
from .donor_totals import donor_weights as donor_weights
from .expansion import (
    Key as Key,
    children as children,
    expand as expand,
    expand_classes as expand_classes,
    expand_discrete as expand_discrete,
)
from .keys import running as running
from .levels import shared_levels as shared_levels
from .methods import (
    AbstractImputation as AbstractImputation,
    AbstractWeighting as AbstractWeighting,
    chain_of as chain_of,
)
from .normal import CHANCES as CHANCES, NODES as NODES, Normal as Normal, node_of as node_of
from .pairs import Tiles as Tiles, plan_tiles as plan_tiles
from .pipeline import (
    AbstractStep as AbstractStep,
    Fitted as Fitted,
    OnCells as OnCells,
    Perturbation as Perturbation,
    Pipeline as Pipeline,
    fit as fit,
)
from .row import Handle as Handle, Row as Row, RowFunction as RowFunction
from .rows import Donation as Donation, Rows as Rows
from .sums import (
    Observer as Observer,
    ParamsFunction as ParamsFunction,
    RowSums as RowSums,
    Summed as Summed,
    Sums as Sums,
)
from .table import Change as Change, Pool as Pool, Role as Role, Table as Table
from .view import View as View, chunk_shape as chunk_shape, plan_view as plan_view
