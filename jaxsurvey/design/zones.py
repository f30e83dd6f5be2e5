"""The paired jackknife of TIMSS and PIRLS, from each row's zone and half."""

import numpy as np

from .. import _arguments as arguments
from .._errors import SurveyError, listing
from .codes import Floats, Ints, firsts, starts
from .data import Data
from .generated import Generated
from .replicates import Scheme
from .stages import build_stages, design_column


def paired_jackknife(data: Data, zones: object, center: str) -> Generated:
    """Each zone gives two replicates, which double one half and drop the other."""
    names = arguments.distinct_names(zones, "zones")
    if len(names) != 2:
        raise SurveyError(
            '`zones` takes two columns, the zone and then its half, such as ("JKZONE", "JKREP").'
        )
    _, half = (design_column(data, name, "zones") for name in names)
    (stage,) = build_stages(data, [names[:1]], names[1:], ())
    for zone in np.flatnonzero(stage.size > 2)[:1]:
        rows = firsts(stage.cluster, stage.n_clusters)[stage.stratum == zone]
        raise SurveyError(
            f"A zone has two halves, but in {stage.describe(zone[None])[0]} the column "
            f"{half.name!r} holds {listing(map(half.label, rows))}. Correct it, or check that "
            "`zones` names the zone first."
        )
    if stage.size.max() < 2:
        raise SurveyError(
            f"No zone of {names[0]!r} has two halves in {half.name!r}. Check both columns of "
            "`zones`."
        )
    side = np.arange(stage.n_clusters) - starts(stage.size)[stage.stratum]

    def factors(chosen: Ints) -> Floats:
        zone, doubled = np.divmod(chosen[:, None], 2)
        return np.where(stage.stratum == zone, 2.0 * (side == doubled), 1.0)

    scheme = Scheme("jk2", 0.5, np.ones(2 * stage.n_strata), center)
    return Generated(scheme, stage, factors, uses_fpc=False, from_zones=True)
