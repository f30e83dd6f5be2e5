"""What a reader needs to know beside a regression's coefficients."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..._errors import counted, listing
from ...design import Column
from ...models import (
    AbstractFamily,
    Basis,
    Binomial,
    Coding,
    Multinomial,
    Ordinal,
    level_text,
    modelled_level,
)
from ...results import ValueLabels, Worded, for_paper, labelled
from ...rows import Domains
from ..inputs import notes_on_codes

_MOST_DOMAINS = 6


def by_domain(domains: Domains, notes: Mapping[int, Sequence[str]]) -> list[str]:
    """Each sentence once, with its domains unless it holds for all of them."""
    holders: dict[str, list[int]] = {}
    for domain, sentences in notes.items():
        for sentence in dict.fromkeys(sentences):
            holders.setdefault(sentence, []).append(domain)
    shared: list[str] = []
    own: list[str] = []
    for sentence, found in holders.items():
        if len(found) == len(notes):
            shared.append(sentence)
        else:
            names = [f"({domains.name(domain)})" for domain in found]
            where = ", ".join(names) if len(names) <= _MOST_DOMAINS else f"{len(names):,} domains"
            own.append(Worded.of(*(f"For {where}: {x}" for x in (sentence, for_paper(sentence)))))
    if hidden := len(own[2 * _MOST_DOMAINS :]):
        own[2 * _MOST_DOMAINS :] = [f"{counted(hidden, 'more note')} of this kind: fit a subset."]
    return shared + own


def of_response(response: Column, family: AbstractFamily, labels: ValueLabels) -> Iterator[str]:
    """For a family with levels, `response` holds those of one domain."""
    if isinstance(family, Binomial):
        yield modelled_level(response, labels.get(response.name, {}))
    elif family.has_levels:
        levels = [labelled(labels, response.name, level_text(x)) for x in response.classes[1]]
        if isinstance(family, Multinomial):
            yield f"Each level of {response.name} is set against {levels[0]}."
        elif isinstance(family, Ordinal):
            yield f"The order is {' < '.join(levels)}; a positive coefficient favours later levels."
            yield "The terms with a | are the cut points between the levels."


def of_predictors(basis: Basis, domains: Domains) -> Iterator[str]:
    labels = domains.table.data.value_labels
    reduced = {factor for block in basis.blocks for factor, how in block.reduced.items() if how}
    references = [
        (_column(coding), level_text((coding.levels or ())[coding.reference]))
        for factor, coding in basis.codings.items()
        if factor in reduced and coding.reference is not None and len(coding.full.names) > 1
    ]
    if references:
        yield _of_references(references, labels, domains.table.data.attrs.get("column_labels", {}))
    for factor, coding in basis.codings.items():
        if factor in reduced and coding.levels and len(coding.levels) == 1:
            yield f"{_column(coding)} is always {_level(coding, 0, labels)}, so it has no term."
        if coding.unit:
            yield f"{factor.expr} is a trend, in {coding.unit}."
        if coding.summaries:
            yield f"{factor.expr} takes its summaries from the fitted rows, without weights."
    if scores := [f for f, coding in basis.codings.items() if _is_score(coding, domains)]:
        names = listing((factor.expr for factor in scores), 12)
        yield f"Linear in the codes of {names}; C({scores[0].source}) would make a factor."
    amounts = [f.expr for f, x in basis.codings.items() if f.is_column and x.levels is None]
    yield from notes_on_codes(domains, amounts)


def _of_references(
    references: Sequence[tuple[str, str]], labels: ValueLabels, column_labels: Mapping[str, str]
) -> str:
    words = {name: column_labels.get(name) or name for name, _ in references}
    if len(set(words.values())) < len(words):  # Two columns have one label.
        words = {name: name for name in words}
    coded = (f"{name} = {labelled(labels, name, x)}" for name, x in references)
    worded = (f"{words[name]} = {labelled(labels, name, x, codes=False)}" for name, x in references)
    start = f"Reference level{'s' * (len(references) > 1)}"
    return Worded.of(*(f"{start}: {'; '.join(parts)}." for parts in (coded, worded)))


def _is_score(coding: Coding, domains: Domains) -> bool:
    """Whether three or more codes, which all have a label, enter as numbers."""
    name, labels = coding.factor.expr, domains.table.data.value_labels
    if not (coding.factor.is_column and coding.levels is None and name in labels):
        return False
    codes = np.unique(domains.table.column(name).values[domains.visible])
    return len(codes) > 2 and bool(np.isin(codes, list(labels[name])).all())


def _column(coding: Coding) -> str:
    """The column's name, if the levels are its values."""
    factor = coding.factor
    is_plain = factor.is_column or "_0_" in factor.expression.code.co_names
    return factor.columns[0] if is_plain else factor.expr


def _level(coding: Coding, place: int, labels: ValueLabels) -> str:
    return labelled(labels, _column(coding), level_text((coding.levels or ())[place]))
