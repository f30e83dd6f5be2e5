"""From the chains' last classes to the survey's new rows, with what a user checks them by."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from ..._errors import counted, listing, warn
from ...design import Bools, Column, Condition, Ints
from ...rows import Chain, Change, Description, Fitted, Table, children
from ...runtime import Array, index, to_host
from .chains import Chains
from .derived import exact_relations
from .fitting import Fit
from .step import Division, Spread, at_design
from .tilting import plan_tilt, slots

NAMED = 6  # the items whose counts stand under every later table


def complete(chain: Chain, fit: Fit, filled: Sequence[str], notes: Sequence[str]) -> Chain:
    """Give each drawn class a donor's value, and add the step that divides the recipients."""
    table, chains = chain.table, fit.chains
    active, count = np.flatnonzero(table.active), chains.count
    place = {item.name: j for j, item in enumerate(chains.items)}
    own = [place[name] for name in filled]
    fills = {j: chains.gaps[j] & (chains.codes[j] < chains.items[j].count) for j in own}
    takers = np.flatnonzero(np.any([x.any(axis=0) for x in fills.values()], axis=0))
    number = np.full(len(table), -1)
    number[active[takers]] = np.arange(len(takers))
    parent, draw = children(table, np.where(number < 0, 1, count))
    recipient = np.where(parent < 0, -1, number[parent])
    divided = np.flatnonzero(recipient >= 0)

    cells = np.empty((len(place), count, len(takers)), np.uint8)
    columns: dict[str, Column] = {}
    moving: dict[str, Array] = {}
    shares = np.zeros((len(filled), len(table)), np.float32)
    for j, item in enumerate(chains.items):
        donors = _donors(chains, j, takers)
        cells[j] = item.cell[donors]
        if j in fills:
            source = parent.copy()
            source[divided] = active[donors[draw[divided], recipient[divided]]]
            columns[item.name] = table.column(item.name).take(source)
            shares[own.index(j), active] = fills[j].mean(axis=0)
            if table.moves(item.name):
                moving[item.name] = index(source, len(table))

    step = Spread(
        plan_tilt(fit, cells, active, len(table)),
        Division(index(parent, len(table)), moving, shares),
        table.weight,
        index(np.where(recipient < 0, -1, slots(recipient, draw, count)), np.iinfo(np.int32).max),
    )
    rows = to_host(at_design(step.division, table.rows, np.where(recipient < 0, 1, 1 / count)))
    counts = {
        name: table.count_units((x > 0) & table.visible)
        for name, x in zip(filled, shares, strict=True)
    }
    _warn_of_contradictions(chains, table, active)
    recipients = table.count_units((number >= 0) & table.visible)
    lines = [_summary(counts, recipients, count), *notes, *map(_derive, exact_relations(fit.model))]
    about = Description("The imputation", note=" ".join(lines), imputes=True)
    columns = {name: columns[name] for name in filled}
    chain = chain.then(Fitted(step, rows, (), ()), about, Change(parent, columns, recipient >= 0))
    # The kernel holds 0 where an item that moves was not asked, and that must stay a gap.
    table = dataclasses.replace(chain.table, filled={**chain.table.filled, **columns})
    table = dataclasses.replace(table, skipped=_skipped(table, chains.skips.conditions))
    return _reporting(dataclasses.replace(chain, table=table), fit, counts)


def _skipped(table: Table, conditions: Mapping[str, Condition]) -> dict[str, Bools]:
    """The gaps whose condition is false, or is unknown only because its gates were skipped too."""
    found = dict(table.skipped)
    for name, condition in conditions.items():
        truth = condition.truth(condition.tree, table.column, len(table))
        lacking = [table.column(x).gaps & ~found.get(x, np.False_) for x in condition.reads]
        is_out = (truth < 0) | ((truth == 0) & ~np.any(lacking, axis=0))
        found[name] = table.column(name).gaps & is_out
    return found


def _reporting(chain: Chain, fit: Fit, counts: dict[str, int]) -> Chain:
    unsettled = [fit.chains.items[j].name for j in sorted(fit.unsettled)]
    if unsettled:
        warn(
            f"The chains of {listing(map(repr, unsettled))} did not settle in {fit.rounds} rounds, "
            "so their imputed values may be off. That happens to items that few units reported "
            "together, or that repeat each other: leave some out, and compare in `plot_imputed`."
        )
    notes = []
    if sum(map(bool, counts.values())) > NAMED:
        notes.append(f"Units imputed: {', '.join(f'{x} {n:,}' for x, n in counts.items())}.")
    if fit.chains.skips.conditions:
        notes.append("Each share is of all units, whether or not they were asked.")
    state = f"did not settle for {listing(unsettled)}" if unsettled else "settled"
    notes.append(f"The chains {state} in {fit.rounds} rounds, with {len(fit.params):,} parameters.")
    return chain.reporting(
        "imputation",
        "Share of the weight whose answer was imputed",
        list(counts),
        notes,
        imputed=counts,
        settled=not unsettled,
        unsettled=unsettled,
        rounds=fit.rounds,
    )


def _donors(chains: Chains, j: int, units: Ints) -> Ints:
    """Chains × units: the row that gives each its value, or the gap where it was not asked."""
    item, codes = chains.items[j], chains.codes[j][:, units]
    drawn = chains.gaps[j, units] & (codes < item.count)
    donors = np.tile(units, (chains.count, 1))
    if item.name in chains.sources:
        donors[drawn] = chains.sources[item.name][:, units][drawn]
    else:
        donors[drawn] = item.donors(codes[drawn], chains.random)
    return donors


def _summary(counts: dict[str, int], recipients: int, draws: int) -> str:
    parts = [f"{counted(count, 'value')} of {name}" for name, count in counts.items() if count]
    if not parts:
        return "Impute found no gaps to fill."
    if len(parts) > NAMED:
        parts = [f"{len(parts):,} items, in {counted(recipients, 'unit')}"]
    return f"Imputed by Impute with {draws:,} draws: {listing(parts, NAMED)}."


def _derive(names: Sequence[str]) -> str:
    return (
        f"{listing(names)} determine each other, which their imputed values do only roughly. "
        "It is better to impute all but one, and to derive that one with `assign`."
    )


def _warn_of_contradictions(chains: Chains, table: Table, active: Ints) -> None:
    skips, units, found = chains.skips, np.arange(len(active)), []
    sources = {gate: rows[0] for gate, rows in chains.sources.items()}
    for name, condition in skips.conditions.items():
        against = np.zeros(len(table), dtype=bool)
        # A gap in a column that is not filled leaves the condition unknown.
        unknown = [skips.columns[x].gaps for x in condition.reads if x not in skips.items]
        against[active] = (skips.broken([name], units, sources) > 0) & ~np.any(unknown, axis=0)
        if count := table.count_units(against & table.visible):
            found.append(f"{counted(count, 'unit')} answered {name!r} without {condition.text!r}")
    if found:
        warn(
            f"By their reported answers, {listing(found)}. Those answers are kept. Check the "
            "conditions of `asked`, or clear the answers that should not be there."
        )
