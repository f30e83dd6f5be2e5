"""Warnings for supplied replicate weights that are not what they were declared to be."""

from collections.abc import Sequence

import numpy as np

from .._errors import counted, listing, warn
from .codes import Floats
from .numbered import run_of
from .replicates import Scheme, Supplied

_ROWS = 1000  # enough to see how the columns are made
_FACTORS = "If they are factors that multiply the weights, pass replicate_factors=True."
_NOT_FACTORS = "If they are full weights, leave out `replicate_factors`."


def check_run(used: Sequence[str], names: Sequence[str]) -> None:
    """`used` should be a whole run of numbered columns among `names`."""
    run = run_of(used, names)
    if not run or not run.keys() >= set(used):
        return
    numbers = {run[name] for name in used}
    # Number 0 is the full sample's weight.
    left = sorted((x for x in run if run[x] and run[x] not in numbers), key=run.__getitem__)
    absent = sorted(set(range(1, min(max(numbers), 2 * len(used)))) - numbers)
    if left:
        warn(
            f"`replicate_weights` takes {len(used):,} of the {len(used) + len(left):,} numbered "
            f"columns, and leaves out {listing(map(repr, left), 3)}. Standard errors need all of "
            "a file's replicates: check the pattern, the list or the `preset`."
        )
    elif absent and max(numbers) < 1.2 * len(used):
        warn(
            f"The `replicate_weights` run up to {max(used, key=run.__getitem__)!r}, but the data "
            f"lacks number {listing(absent)}. Standard errors need all of a file's replicates."
        )


def check_values(replicates: Supplied, weights: Floats, *, were_factors: bool) -> None:
    """One warning at most, for the likeliest fault."""
    ratios = replicates.totals / weights.sum()
    rows = slice(None, None, 1 + len(weights) // _ROWS)
    block, some = replicates.weights(range(len(ratios)), rows), weights[rows]
    way_on = _NOT_FACTORS if were_factors else _FACTORS
    if np.all(weights == 1) and not were_factors:
        way_on = "Name the full sample's weight in `weights`."
    with np.errstate(all="ignore"):
        fault = (
            _all_on_another_scale(ratios, weights.sum(), way_on)
            or _some_on_another_scale(replicates, ratios, weights.sum())
            or _unrelated(block, some, way_on)
            or _some_are_factors(replicates, block, some)
            or _holds_the_full_sample(replicates, weights)
            or _of_another_type(replicates.scheme, block[:, some > 0] / some[some > 0])
        )
    if fault:
        warn(fault)


def _all_on_another_scale(ratios: Floats, total: float, way_on: str) -> str:
    middle = np.median(ratios)
    is_near = abs(middle - 1) <= max(0.1, 5 * ratios.std())
    if middle == 0 or (0.5 < middle < 2 and is_near):
        return ""
    return (
        f"A typical column of `replicate_weights` sums to {middle * total:,.6g} and the `weights` "
        f"to {total:,.6g}. They must be full weights, made from these `weights` and on their "
        f"scale. {way_on}"
    )


def _some_on_another_scale(replicates: Supplied, ratios: Floats, total: float) -> str:
    distance = abs(np.log(np.maximum(ratios, 0)))
    usual = distance[distance < np.log(1.8)]
    limit = max(np.log(1.8), 8 * np.median(usual) if len(usual) else 0)
    odd = np.flatnonzero((distance > limit) & (replicates.scheme.rscales > 0))
    if not len(odd):
        return ""
    sums = (f"{replicates.name(r)} sums to {replicates.totals[r]:,.6g}" for r in odd)
    return (
        f"In `replicate_weights`, {listing(sums)}, where a replicate should sum to about "
        f"{total:,.6g}, as the `weights` do. That spoils the standard errors: put such a column on "
        "their scale, or leave it out if it is no replicate."
    )


def _unrelated(block: Floats, weights: Floats, way_on: str) -> str:
    """A row's replicates average its weight, but for their own noise."""
    mean = block.mean(axis=0)
    miss, noise = np.mean((mean - weights) ** 2), block.var(axis=0).mean() / len(block)
    is_flat = mean.var() < weights.var() / 5 and weights.std() > 0.02 * weights.mean()
    if not (is_flat or miss > max(weights.var() / 2, 4 * noise, 0.01 * weights.mean() ** 2)):
        return ""
    return (
        "A row's `replicate_weights` should average about its weight, and these do not. Check "
        f"that they belong to these `weights` and rows. {way_on}"
    )


def _some_are_factors(replicates: Supplied, block: Floats, weights: Floats) -> str:
    """Beside weights that average 1, such a column has the right sum but is too even."""
    if len(np.unique(weights)) < 10 or not 0.5 < weights.mean() < 2:
        return ""
    logs = np.ma.masked_invalid(np.log(block) + 0 * np.log(weights))
    is_even = logs.var(axis=1) < (logs - np.log(weights)).var(axis=1) / 4
    odd = np.flatnonzero(np.ma.filled(is_even & (logs.count(axis=1) >= 20), False))
    if not len(odd):
        return ""
    return (
        f"In `replicate_weights`, {listing(map(replicates.name, odd))} seems to hold factors, "
        "among full weights. Multiply such a column by the weights."
    )


def _holds_the_full_sample(replicates: Supplied, weights: Floats) -> str:
    if all(np.array_equal(column, weights) for column in replicates.columns):
        return "All the `replicate_weights` equal the `weights`, so every standard error is 0."
    for name, number in run_of(replicates.names, replicates.names).items():
        if not number and np.allclose(replicates.columns[replicates.names.index(name)], weights):
            return (
                f"`replicate_weights` includes {name!r}, which equals the full sample's weight. "
                "Narrow the pattern or the list to the replicates alone."
            )
    return ""


def _of_another_type(scheme: Scheme, factors: Floats) -> str:
    """Under the right scale, the variance of a row's own factor is about 1."""
    if scheme.is_scaled_by_user or scheme.type not in ("brr", "fay", "jk1", "jk2"):
        return ""
    if not factors.size:
        return ""
    moves = abs(factors - 1)
    own = float(np.median(scheme.scale * (moves**2).sum(axis=0)))
    low, step, high = np.quantile(moves, [0.25, 0.5, 0.75])
    if step > 0.2 and high - low < step / 2.5 and not 0.65 < own < 1.5:
        looks = f"Fay's replicates with fay={1 - step:.2g}" if step < 0.95 else "BRR replicates"
    elif np.median((factors == 0).sum(axis=0)) == 1 and not 0.4 < own < 1.7:
        looks = "another jackknife" if scheme.type in ("jk1", "jk2") else "a jackknife"
    else:
        return ""
    return (
        f"The {counted(scheme.count, 'column')} of `replicate_weights` look like {looks}, so "
        f"standard errors come out about {own**0.5:.2g} times their right size. Check "
        "`replicate_type` and `fay` against the survey's documentation, or give its `scale`."
    )
