"""The parts of the variance that exported rows cannot carry."""

from collections.abc import Sequence

from ..._errors import SurveyError, warn
from ...rows import Chain

KEY = "omitted_variance"  # in `attrs`, under which a loaded file keeps its caveats


def has_replicates(chain: Chain) -> bool:
    present = [sample.replicates is not None for sample in chain.samples]
    if any(present) and not all(present):
        raise SurveyError(
            "The rows draw on two surveys, and one has no replicates, so replicate weights would "
            "miss its variance. Call `replicate()` on the survey and on its `source`."
        )
    return all(present)


def of(chain: Chain) -> list[str]:
    """A sentence for each part."""
    abouts = [link.about for link in chain.links]
    found = list(chain.table.data.attrs.get(KEY, ()))
    if not has_replicates(chain):
        if chain.draws or any(about.moves and about.note for about in abouts):
            found.append(
                "There are no replicate weights, so standard errors from these rows treat the "
                "final weights as fixed and the imputed values as reported. Only a file "
                "that is written after `replicate()` carries that variance."
            )
        return found
    if chain.draws or not all(about.exportable for about in abouts):
        found.append(
            "The replicate weights cannot carry the variance of single or multiple imputation, or "
            "of donated residuals, so standard errors from these rows leave it out. Fractional "
            "imputation carries it; give `DoublyRobustFI` and `MassImputer` a `keep=`."
        )
    if chain.sample.removed_share() is not None and any(x.imputes or x.shocks for x in abouts):
        found.append(
            "The replicate weights cannot carry V2, the nonresponse variance that the `fpc` "
            "removes, so standard errors from these rows are too small. Without the `fpc` they "
            "err on the large side instead."
        )
    centers = {sample.replicates.scheme.center for sample in chain.samples if sample.replicates}
    if len(chain.samples) > 1 and "mean" in centers:
        found.append(
            "The two surveys' replicates cannot each vary about their own mean in one set, so "
            "they vary about the estimate, and standard errors from these rows are a little larger."
        )
    return found


def warn_of(sentences: Sequence[str]) -> None:
    for sentence in dict.fromkeys(sentences):
        warn(sentence)
