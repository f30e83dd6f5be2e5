"""The designs of public files, by name. `catalogue.py` lists them."""

from .catalogue import PRESETS as PRESETS
from .use import (
    ESTIMATE as ESTIMATE,
    FAIL as FAIL,
    columns_of as columns_of,
    fitting as fitting,
    is_left_out as is_left_out,
    known as known,
    settle as settle,
    warn_of_repeats as warn_of_repeats,
)
