"""The NCHS data presentation standard for proportions.

Reference: Parker et al. (2017), Vital and Health Statistics 2(175).
"""

import numpy as np

from .intervals import Summary, effective_size, korn_graubard

MEANINGS = {
    "suppress": "too few cases, or too wide an interval, to be shown",
    "review": "fewer than 8 degrees of freedom, or a share of 0 or 1",
    "complement": "reliable, but one minus it is not",
}


def flags(found: Summary) -> list[str]:
    """For each proportion: "suppress", "review", "complement" or "reliable"."""
    p, (low, high) = found.value, korn_graubard(found, 0.95)
    width = high - low
    enough = np.minimum(found.n, effective_size(found)) >= 30
    wide = width > 0.05
    # Written so that a proportion without an interval is suppressed.
    shown = enough & (width < 0.30) & ~(wide & (width > 1.30 * p))
    review = (found.df < 8) | (p <= 0) | (p >= 1)
    complement = wide & (width > 1.30 * (1 - p))
    return list(np.select([~shown, review, complement], list(MEANINGS), "reliable").tolist())
