"""What a list of models must satisfy to be one joint density of a table's rows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._errors import ConvergenceError, SurveyError, counted, listing
from ...design import Bools, Floats, Ints, Supplied, firsts
from ...models import Traced
from ...rows import Chain, Table
from ..cells import plan_cells, require_values
from .models import Density, Model


def find_gaps(table: Table, model: Model | Density) -> Bools:
    item = model.item
    if model.latent:
        if item in table and not table.column(item).gaps.all():
            raise SurveyError(
                f"{item!r} is `latent`, but the data has values for it. Choose a new name, or "
                "leave out `latent` to impute its gaps."
            )
        return table.active
    try:
        column = table.column(item)
    except SurveyError as error:
        raise SurveyError(f"{error} For a value that nobody reported, pass latent=True.") from error
    column.require_no_infinite(table.active)
    gap = table.active & column.gaps
    if not (table.visible & ~gap).any():
        raise SurveyError(
            f"{item!r} cannot be imputed: it has only gaps, so there is no respondent. If later "
            "models measure it, pass latent=True."
        )
    if table.moves(item) and (gap.any() or column.levels is not None):
        raise SurveyError(
            f"An earlier step gave {item!r} values that move with the weights, so it cannot be "
            "drawn as well. Impute it in one step."
        )
    return gap


def columns_read(model: Model | Density, traced: dict[str, Traced]) -> tuple[str, ...]:
    """The columns that a model reads, beside its item."""
    read = traced[model.item].reads if isinstance(model, Density) else ()
    names = (*read, *(model.proposal if isinstance(model, Density) else model).columns)
    return tuple(name for name in dict.fromkeys(names) if name != model.item)


def check_order(
    table: Table,
    models: Sequence[Model | Density],
    needs: dict[str, tuple[str, ...]],
    gaps: dict[str, Bools],
) -> None:
    """Each model may read complete columns and the items of earlier models."""
    items = [model.item for model in models]
    require_values(table, (x for names in needs.values() for x in names if x not in items))
    for place, model in enumerate(models):
        item, later = model.item, items[place + 1 :]
        plan_cells(
            table, (model.proposal if isinstance(model, Density) else model).cells, table.active
        )
        for name in needs[item]:
            if name in later and (gaps[name].any() or set(needs[name]) & set(items[place:])):
                raise SurveyError(
                    f"The model of {item!r} reads {name!r}, whose own model comes later. Put that "
                    "model first: each may read only complete columns and the items before it."
                )
            if name not in items[:place]:
                way_on = f'Put a model of it first in the list, such as "{name} ~ 1", or impute it.'
                table.require_complete(name, table.active, f"a predictor of {item!r}", way_on)
        if model.latent and not any(item in needs[name] for name in later):
            raise ConvergenceError(
                f"The latent {item!r} is not identified: no later model reads it. Add a model of "
                "a reported item that depends on it."
            )


def grouping_columns(models: Sequence[Model | Density]) -> tuple[str, ...]:
    sharing = [model.shared_by for model in models if model.shared_by]
    if len({frozenset(names) for names in sharing}) > 1:
        raise SurveyError(
            "All shared `latent` values must have the same groups, but they name "
            f"{listing(map(list, sharing))}. Keep one level of grouping."
        )
    return sharing[0] if sharing else ()


def find_groups(
    chain: Chain,
    models: Sequence[Model | Density],
    needs: dict[str, tuple[str, ...]],
    names: tuple[str, ...],
) -> Ints | None:
    if not names:
        return None
    table = chain.table
    for name in names:
        table.require_complete(name, table.active, "`latent`", "Give every row a group.")
    groups, rows = plan_cells(table, names, table.active), np.flatnonzero(table.active)
    first = rows[firsts(groups.code[rows], groups.count)][groups.code[rows]]

    def split_by(values: Floats | Ints) -> Ints:
        return np.unique(groups.code[rows[values[rows] != values[first]]])

    # With supplied replicates alone, the PSUs are unknown.
    if chain.sample.arguments["clusters"] or not isinstance(chain.sample.replicates, Supplied):
        split = split_by(chain.sample.psus.cluster[table.unit])
        if len(split):
            raise SurveyError(
                f"The groups of a shared `latent` value must each lie within a PSU, but "
                f"{counted(len(split), 'group')}, such as ({groups.name(int(split[0]))}), "
                "cross PSUs. Add the design's strata and clusters to `latent`, or give the "
                "Survey its `clusters`."
            )
    shared = [model.item for model in models if model.shared_by]
    for item in shared:
        for name in (name for name in needs[item] if name not in shared):
            if name not in table or table.moves(name) or len(split_by(table.column(name).raw)):
                raise SurveyError(
                    f"{item!r} is shared by a group, so its model can read only complete columns "
                    f"that are constant in each group, and {name!r} is not. Move it to a later "
                    "model."
                )
    return groups.code
