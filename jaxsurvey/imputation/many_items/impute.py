"""Fractional imputation of many mixed items, with no model to write."""

from __future__ import annotations

import dataclasses
import sys
from collections.abc import Mapping, Sequence
from typing import final

import numpy as np

from ... import _arguments as arguments
from ..._arguments import Names
from ..._errors import SurveyError, counted, listing, suggestion, warn
from ..._limits import require_memory, require_within
from ...design import Bools, Condition, Floats, warn_of_no_answer
from ...results import kish
from ...rows import AbstractImputation, Chain, Role, expand
from ...runtime import working
from .chains import Chains
from .columns import holds_labels, usable_columns
from .completion import NAMED, complete
from .derived import find_derived
from .fitting import STAGES, fit_and_draw
from .items import plan_item
from .model import Model
from .skips import Skips, in_order
from .terms import most_terms
from .undeclared import warn_of_undeclared

_FEW_DRAWS = 5


@final
class Impute(AbstractImputation):
    """Fill numbers, ratings and labels together, in any pattern of gaps.

    Each column is cut into classes, which share one law p(c | x) ∝ exp(θ′T). T holds the classes'
    indicators and products of the columns' scores, and θ maximizes the survey-weighted
    pseudo-likelihood. Gibbs sampling draws each unit's missing classes `draws` times, and a donor
    of each drawn class gives the value. The draws are constants: in derivatives and replicates
    their fractions move, in proportion to exp((θ − θ̂)′T) and with the donors' weights.

    It assumes that values are missing at random, given the items and `using`.

    Args:
        items: The columns to fill. By default every column with gaps, but for the design's and
            those of ids, dates or free text.
        using: Further predictors. They may have gaps, and are not filled. If neither argument is
            given, they are the complete columns.
        asked: `{item: condition}`, in the language of `subset`. The item is filled in the draws
            in which its condition holds, and stays a gap in the others. Whoever answered it is
            taken to have met the condition.
        categorical: Numeric columns whose values are unordered codes. A column whose every value
            has a label is one anyway, unless the labels are those of a rating.
        draws: The rows for each unit with a gap.

    References:
        Yang and Kim (2016), Statistical Science 31, 415-432. Besag (1975), The Statistician 24,
        179-195.

    Examples:
        >>> data = pd.DataFrame({"works": [1, 1, 0, 1, None], "pay": [5, 5, None, None, 5]})
        >>> filled = jsv.Survey(data).impute(jsv.Impute(asked={"pay": "works == 1"}))
        >>> print(filled.subset("works == 1").total("pay").value)
        [20.]
    """

    def __init__(
        self,
        items: Names | None = None,
        *,
        using: Names | None = None,
        asked: Mapping[str, str] | None = None,
        categorical: Names | None = None,
        draws: int = 10,
    ) -> None:
        self.items = arguments.distinct_names(items, "items", required=items is not None)
        self.using = None if using is None else arguments.distinct_names(using, "using")
        self.categorical = arguments.distinct_names(categorical, "categorical")
        self.draws = arguments.whole_number(draws, "draws", 2)
        require_within("draws", self.draws)
        asked = {} if asked is None else asked
        if not isinstance(asked, Mapping) or not all(isinstance(x, str) for x in asked.values()):
            raise SurveyError(
                "`asked` takes a condition for each follow-up question, such as "
                f'{{"pay": "works == 1"}}, not {asked!r:.60}.'
            )
        caller = sys._getframe(1)
        variables = caller.f_globals | dict(caller.f_locals)
        conditions = {str(name): Condition(text, variables) for name, text in asked.items()}
        for name in (name for name, condition in conditions.items() if condition.mixes_rows):
            raise SurveyError(
                f"The condition of {name!r} in `asked` reads a whole column, but what a unit was "
                "asked depends on its own answers alone. Write the number in its place."
            )
        self.asked = {name: conditions[name] for name in in_order(list(conditions), conditions)}

    def plan(self, chain: Chain, random: np.random.Generator) -> Chain:
        filled, names, notes = self._choose(chain)
        read = list(dict.fromkeys([*names, *(x for c in self.asked.values() for x in c.reads)]))
        for name in read:
            chain.table.column(name).require_no_infinite(chain.table.active)
        chain = expand(
            chain,
            lambda table: np.any([pool.recipients(read) for pool in table.pools], axis=0),
            [Role.FILL],
        )
        table = chain.table
        active = np.flatnonzero(table.active)
        columns = {name: table.column(name).take(active) for name in read}
        skips, weight = Skips(self.asked, columns, filled), abs(table.weight[active])
        _require_answers(skips, names, weight)
        labels = {name for name in names if name in self.categorical or holds_labels(columns[name])}
        for name in (name for name in names if name not in labels):
            warn_of_no_answer(table.reported(name), table.visible)
        gaps = np.array([columns[name].gaps & skips.may_be_asked(name) for name in names])
        items = [
            plan_item(
                columns[name],
                weight,
                is_label=name in labels,
                apart=skips.truths(name),
            )
            for name in names
        ]
        place = {name: j for j, name in enumerate(names)}
        follow_ups = {place[gate]: [place[x] for x in xs] for gate, xs in skips.follow_ups.items()}
        drawn = np.flatnonzero(gaps.any(axis=1)).tolist()
        model = Model(items, drawn, follow_ups, np.zeros((0, 3), dtype=np.intp))
        _require_room(model, gaps, len(table), self.draws)
        if self.draws < _FEW_DRAWS:
            warn(
                f"With {self.draws} draws the estimates and their standard errors are noisy. "
                f"Take {_FEW_DRAWS} or more."
            )
        if to_fill := {name: gaps[place[name]] for name in filled if place[name] in drawn}:
            warn_of_undeclared(table, active, items, to_fill)
        model = dataclasses.replace(model, derived=find_derived(model))
        with working("Imputing", STAGES) as task:
            # On this scale the information is about the inverse of θ's variance.
            scale = kish.effective_size(abs(kish.unit_weights(table))) / weight.sum()
            chains = Chains.start(items, skips, gaps, weight * scale, random)
            fit = fit_and_draw(model, chains, self.draws, task)
        return complete(chain, fit, filled, notes)

    def _choose(self, chain: Chain) -> tuple[list[str], list[str], list[str]]:
        """The columns to fill, all columns of the model with gates first, and notes on them."""
        table, notes = chain.table, []
        filled, using = list(self.items), list(self.using or ())
        for name, condition in self.asked.items():
            for unknown in (x for x in condition.reads if x not in table):
                raise SurveyError(
                    f"The condition of {name!r} in `asked` names {unknown!r}, which is not a "
                    f"column.{suggestion(unknown, table.names)} Put quotes around a label."
                )
        for name in (*filled, *using, *self.asked, *self.categorical):
            table.column(name)
        if not filled:
            usable = usable_columns(chain, {*self.asked, *self.categorical})
            filled = [name for name in usable.with_gaps if name not in using]
            using = usable.complete if self.using is None else using
            using = using + [x for x in (*self.asked, *self.categorical) if x not in filled]
            notes += [f"Items: {listing(filled, 60)}."] * (len(filled) > NAMED)
            notes += [f"Further predictors: {listing(using, 60)}."] * bool(using)
            if usable.left_out:
                kinds = (f"{name} ({kind})" for name, kind in usable.left_out.items())
                notes.append(f"Left with their gaps: {listing(kinds, 12)}.")
        if not (names := list(dict.fromkeys([*using, *filled]))):
            raise SurveyError(
                "No column seems to hold answers: all are the design's, ids, dates or free text. "
                "Name the `items` to fill."
            )
        for argument in ("asked", "categorical"):
            for name in (x for x in getattr(self, argument) if x not in names):
                raise SurveyError(
                    f"`{argument}` names {name!r}, which is in neither `items` nor `using`. Add "
                    f"it to one of them, or take it out of `{argument}`."
                )
        return filled, in_order(names, self.asked), notes


def _require_answers(skips: Skips, names: Sequence[str], weight: Floats) -> None:
    if empty := [name for name in names if not weight[~skips.columns[name].gaps].any()]:
        them = "them" if empty[1:] else "it"
        raise SurveyError(
            f"Nobody reported {listing(map(repr, empty))}, so there is nothing to learn {them} "
            f"from. Leave {them} out of `items` and `using`."
        )


def _require_room(model: Model, gaps: Bools, length: int, draws: int) -> None:
    recipients, items, scores = int(gaps.any(axis=0).sum()), len(model.items), len(model.owner)
    rows = length + recipients * (draws - 1)
    require_within("rows", rows, "Take fewer `draws`.")
    main = int(model.is_main.sum())
    size = len(model.start) + min(most_terms(items), main**2)
    require_memory(
        4 * length * size  # each unit's score
        + 48 * size**2  # the information, and what inverts it
        + 100 * scores**2  # the choice of terms
        + rows * (12 * items + 200)  # the draws and their rows
        + 32 * length * items,
        f"Imputing {counted(len(model.drawn), 'item')} of {counted(recipients, 'unit')} with "
        f"{draws:,} draws",
        "Take fewer `draws`, name fewer `items` and `using`, or impute parts of the file apart.",
    )
