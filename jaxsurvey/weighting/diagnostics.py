"""What every weighting step reports about the weights that it made."""

from typing import Any

from .._errors import counted, warn
from ..results import kish
from ..rows import Chain


def report_weighting(chain: Chain, title: str, terms: list[str], **more: Any) -> Chain:
    """Show the last step as `survey.weighting`, and warn of negative weights."""
    before, after = chain.links[-1].before, chain.table
    kept = after.visible & before.visible
    factors = after.weight[kept] / before.weight[kept]
    negative = after.count_units(kept & (after.weight < 0) & (before.weight > 0))
    if negative:
        warn(
            f"{chain.links[-1].about.name} made {counted(negative, 'weight')} negative. To keep "
            'weights positive, use distance="raking" or `bounds`, or a positive factor.'
        )
    low, high = factors.min(), factors.max()
    sizes = [kish.effective_size(kish.unit_weights(table)) for table in (before, after)]
    return chain.reporting(
        "weighting",
        title,
        terms,
        notes=[
            f"The factors run from {low:.4g} to {high:.4g}.",
            f"Kish's effective size goes from {sizes[0]:,.1f} to {sizes[1]:,.1f}.",
        ],
        factor_range=(float(low), float(high)),
        effective_size=sizes[1],
        effective_size_before=sizes[0],
        **more,
    )


def warn_of_fpc(chain: Chain, method: str) -> None:
    """For the methods that have no V2."""
    if chain.sample.without_replacement:
        warn(
            f"With `{method}`, the `fpc` also shrinks the part of the variance that comes from "
            "response, so standard errors run low if the sampling fraction is large. Leave the "
            "`fpc` out to be on the safe side."
        )
