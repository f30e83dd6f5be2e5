"""The arrays of the step, from a finished fit."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...design import Floats, Ints, sum_by
from ...runtime import empty, padded, working
from ...solve import Solution
from .derivative import STEPS, inverse_jacobian, write_unit_scores
from .fitting import Fit
from .items import CELLS
from .step import CHUNK, GROUP, Derived, Refit, Tilt


def plan_tilt(fit: Fit, drawn: NDArray[Any], active: Ints, length: int) -> Tilt:
    """`drawn` holds the cells, as items × draws × recipients. The fit saw the rows `active`."""
    model, (items, count, recipients) = fit.model, drawn.shape
    scores = [np.ones((1, CELLS)), *(x.score_table[:, x.class_of_cell] for x in model.items)]
    width = _rounded(len(model.owner), 32)
    drawn = np.pad(drawn, ((0, 0), (0, 0), (0, _rounded(recipients, CHUNK) - recipients)))
    drawn = drawn.reshape(items, count, -1, GROUP).transpose(2, 0, 1, 3)
    return Tilt(
        _plan_refit(fit, active, length),
        drawn.reshape(-1, count * GROUP),
        padded(np.concatenate(scores), width, 0, np.float32),
        padded(model.owner.clip(min=0), width, 0, np.int32),
        # Terms of padding are constants, which cancel in the fractions.
        padded(model.terms, _rounded(len(model.terms), 128), 0, np.int32).T.copy(),
        _plan_derived(fit, drawn, width) if model.derived else None,
    )


def slots(recipient: Ints, draw: Ints, count: int) -> Ints:
    """The place of a recipient's draw among the fractions."""
    group, place = np.divmod(recipient, GROUP)
    return (group * count + draw) * GROUP + place


def _rounded(size: int, step: int) -> int:
    """Sizes that depend on the data are rounded up, so that similar data shares a kernel."""
    return max(1, -(-size // step)) * step


def _plan_refit(fit: Fit, active: Ints, length: int) -> Refit:
    model, size = fit.model, len(fit.params)
    room = max(256, _rounded(size + 1, 128))  # The last place stays 0, for cells with no class.
    inverse = empty((1, room, room))
    with working("Preparing the variance", STEPS + 1) as task:
        inverse[0] = np.pad(inverse_jacobian(fit, task), (0, room - size))
        inverse *= fit.likelihood.weight.sum()
        scores = empty((_rounded(length, CHUNK), room), np.float32)
        scores[:] = 0
        write_unit_scores(fit, active, scores)
    origin = np.zeros((1, room))
    solution = Solution(origin, inverse, origin + 1, np.zeros(1, np.int32))

    cells = np.full((len(scores), len(model.items)), CELLS - 1, np.uint8)
    intercept = np.full((len(model.items), CELLS), room - 1, np.int32)
    share, weight = np.zeros(intercept.shape), fit.likelihood.weight
    for j, conditional in model.conditionals.items():
        item = model.items[j]
        cells[active, j] = item.cell
        intercept[j] = np.append(conditional.intercepts, room - 1)[item.class_of_cell]
        share[j] = sum_by(item.cell, weight * (item.weight > 0), CELLS) / weight.sum()
    places, of_cell = intercept.ravel(), share.ravel()
    of_class = sum_by(places.astype(np.intp), of_cell, room)[places]
    return Refit(scores, solution, cells, places, _reciprocal(of_cell), _reciprocal(of_class))


def _reciprocal(values: Floats) -> Floats:
    return np.divide(1, values, out=np.zeros(len(values)), where=values > 0)


def _plan_derived(fit: Fit, drawn: NDArray[Any], width: int) -> Derived:
    model, scores = fit.model, []
    chances: list[Floats] = []
    for group in drawn:
        codes = np.array([x.class_of_cell[own] for x, own in zip(model.items, group, strict=True)])
        chances += model.derived_chances(fit.params, codes, model.z(codes)).values()
    for j in model.derived:
        scores.append(np.zeros((width, model.items[j].count)))
        scores[-1][model.spans[j]] = model.items[j].scores
    intercepts = [model.conditionals[j].intercepts for j in model.derived]
    return Derived(np.concatenate(chances), np.hstack(scores), np.concatenate(intercepts))
