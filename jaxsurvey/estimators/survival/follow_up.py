"""What a time to an event, and the column that says whether it came, must hold."""

import numpy as np

from ..._errors import SurveyError, counted
from ...design import Bools
from ...rows import Domains, Normal, Table, View


def require_follow_up(domains: Domains, view: View, time: str, event: str) -> None:
    """Refuse a negative time, and an event that is not 0 or 1. The view's key is the time."""
    table, rows = domains.table, domains.visible
    negative = rows & (table.column(time).values < 0)
    if (reported := negative & ~table.reported(time).gaps).any():
        raise SurveyError(
            f"{time!r} has {_some(table, time, reported, 'negative time')}. Correct them, turn "
            "codes for no answer into gaps, or leave their rows out with `subset`."
        )
    assert view.keys is not None
    # A normal law always reaches below 0. Its draws are checked, each in its completed sample.
    is_normal = any(isinstance(x.own, Normal) for x in table.rows.donations)
    if not is_normal and np.min(view.keys.values) < 0:
        raise SurveyError(
            f"{time!r} was imputed with negative times. Impute it from donors, as `HotDeck` and "
            "`FHDI` do, or model its logarithm."
        )
    other = rows & ~np.isin(table.column(event).values, (0, 1))
    if (reported := other & ~table.reported(event).gaps).any():
        raise SurveyError(
            f"{event!r} must be 1 for an event and 0 for a censored time, but it has "
            f"{_some(table, event, reported, 'other value')}. Make such a column, as in "
            'assign(died="status == 2").'
        )
    if other.any():
        raise SurveyError(
            f"{event!r} was imputed with values other than 0 and 1. Impute it from donors, as "
            "`HotDeck` and `FHDI` do, or by draws from a binomial model."
        )


def _some(table: Table, name: str, rows: Bools, noun: str) -> str:
    first = int(rows.argmax())
    return (
        f"{counted(table.count_units(rows), noun)}, such as "
        f"{table.column(name).values[first]:.10g} in row {table.unit[first]} (from 0)"
    )
