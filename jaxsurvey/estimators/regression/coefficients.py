"""The table of a regression, and its exponential."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from ... import _arguments as arguments
from ..._errors import SurveyError, counted, warn
from ...design import Floats, Ints
from ...results import Estimate, Layout, Test, intervals
from ...rows import Domains
from ...variance import Outcome


class Coefficients(Estimate):
    """A regression's coefficients, which print with their t and p."""

    def __init__(self, outcome: Outcome, layout: Layout, ratios: str | None) -> None:
        """`ratios` is what their exponentials are called, if they have a meaning."""
        super().__init__(outcome, layout)
        self._ratios = ratios

    def exp(self) -> Estimate:
        """Odds, rate or hazard ratios: exp β, with the limits exp(β ± t · se) and β's `p_value`.

        The standard error is the delta method's, exp(β) · se.

        Examples:
            >>> data = pd.DataFrame({"ill": [1, 0, 0, 1, 1, 0], "old": [0, 0, 0, 1, 1, 1]})
            >>> print(jsv.Survey(data).glm("ill ~ old", family="binomial").exp().value.round(6))
            [0.5 4. ]
        """
        if self._ratios is None:
            warn(
                "These coefficients are not logarithms, so their exponentials are no odds or rate "
                'ratios. For odds ratios, fit with family="binomial" and the logit link.'
            )
        return _Exponentials(self, self._ratios or "Exponentials of the coefficients")


class _Exponentials(Estimate):
    """Intervals and tests are the coefficients' own, even where an exponential overflows."""

    def __init__(self, logarithms: Estimate, name: str) -> None:
        old, layout, self._logarithms = logarithms._outcome, logarithms._layout, logarithms
        with np.errstate(all="ignore"):
            value = np.exp(old.value)
            outcome = dataclasses.replace(
                old.rescaled(value, value), function=lambda weights: jnp.exp(old.function(weights))
            )
            copies = layout.copies and layout.copies._replace(values=layout.copies.values * value)
            layout = dataclasses.replace(layout, title=f"{name}: {layout.title}", copies=copies)
            super().__init__(outcome, layout, intervals.log)

    def ci(self, level: float = 0.95) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(self._logarithms.ci(level))

    def test(
        self, terms: str | Sequence[str] | None = None, *, contrast: Any = None, null: Any = 1
    ) -> Test:
        """Wald's F test, on the log scale, that ratios equal `null`."""
        ratios = arguments.finite_numbers(null, "null")
        if (ratios <= 0).any():
            raise SurveyError(f"`null` is a ratio here, so it must be above 0, not {null!r:.60}.")
        return self._logarithms.test(terms, contrast=contrast, null=np.log(ratios))

    def _t(self) -> Floats:
        return self._logarithms._t()


@dataclasses.dataclass(frozen=True)
class Terms:
    """One domain's coefficients."""

    places: Ints  # among the parameters of the widest domain
    names: list[str]
    factors: list[str]
    df_lost: int


def lay_out(
    domains: Domains, title: str, found: dict[int, Terms], size: int, notes: Sequence[str]
) -> tuple[Ints, Layout]:
    """The estimates that stand for a coefficient. A refused domain shows those of the widest."""
    widest = max(found.values(), key=lambda each: len(each.places))
    shown = [found.get(domain, widest) for domain in range(domains.count)]
    rows = np.concatenate([domain * size + each.places for domain, each in enumerate(shown)])
    layout = Layout.of(domains, title, [""] * size).take(rows)
    lost = np.array([each.df_lost for each in shown])
    layout = dataclasses.replace(
        layout,
        terms=[name for each in shown for name in each.names],
        factors=[factor for each in shown for factor in each.factors],
        df=layout.df - lost[layout.domain],
        notes=[*notes, *layout.notes],
        shows_tests=True,
    )
    for domain in np.flatnonzero((domains.df >= 1) & (domains.df - lost < 1))[:1]:
        cause = (
            f"the model's {counted(len(shown[domain].names), 'coefficient')} use up the design's "
            f"{domains.df[domain]:g} degrees of freedom. The standard errors stand, but their "
            "covariance is singular or nearly so. Use fewer terms"
        )
        layout = dataclasses.replace(layout, no_df=cause)
    return rows, layout
