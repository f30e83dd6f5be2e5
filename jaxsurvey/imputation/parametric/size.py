"""What a joint model and its draws will take, worked out before any is drawn."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..._errors import warn
from ..._limits import require_memory, require_within
from .blocks import chunk_shape, reads_by_draw
from .draws import Batch
from .joint_model import Joint, Part

_DRAWS_FOR_A_ROW = 4  # A draw that becomes no row takes about a quarter of a row's memory.
_COPIES = 3  # of a draw's numbers: as drawn, in chunks, and those of the fit before
_NUMBERS_FOR_A_DRAW = 4  # beside its items and predictors
_NUMBERS_FOR_A_ROW = 20
# A step of Newton's method costs terms × draws × parameters, and more terms take more steps.
_SLOW_WORK = 1e10
_WAY_ON = (
    "Use `Impute`, which is made for many items and levels, or fewer items, levels or `draws`."
)


def require_room(joint: Joint, batches: Sequence[Batch], keep: int | None) -> None:
    """Refuse a job past a limit or the memory, and warn of one that will take minutes."""
    sizes = [len(batch.rows) * batch.width for batch in batches]
    rows = sum(len(batch.rows) * min(batch.width, keep or batch.width) for batch in batches)
    draws, items = sum(sizes), len(joint.gaps)
    parameters = sum(part.conditional.space.shape[1] for part in joint.parts[joint.held :])
    terms = sum(_linear_predictors(part) for part in joint.parts)

    stored = sum(size * _numbers(joint, batch) for size, batch in zip(sizes, batches, strict=True))
    thinned = sum(len(x.rows) * keep for x in batches if keep and x.width > keep)
    # A Hessian holds one chunk's linear predictors, and their slopes, for each parameter.
    chunk = max(chunk_shape(batch)[1] * batch.width for batch in batches)
    working = (3 * chunk * terms + 4 * thinned) * parameters
    size = 8 * (_COPIES * stored + rows * (_NUMBERS_FOR_A_ROW + 2 * items) + working)
    what = f"PFI with {draws:,} draws in all and {parameters:,} parameters"
    require_memory(size, what, _WAY_ON + " `keep=` thins the rows, but not the draws." * (not keep))
    require_within("rows", rows, "Thin the draws with `keep=`, such as 10, or take fewer `draws`.")
    advice = f"That is the memory of its {draws:,} draws, even with `keep=`. Take fewer `draws`."
    require_within("rows", draws // _DRAWS_FOR_A_ROW, advice)

    if terms**2 * draws * parameters > _SLOW_WORK:
        largest = max(joint.parts, key=lambda part: math.prod(part.conditional.space.shape))
        warn(
            f"{what} will take minutes or more. The largest model is that of "
            f"{largest.item!r}. {_WAY_ON}"
        )


def _linear_predictors(part: Part) -> int:
    return 1 if part.levels is None else len(part.levels) - 1


def _numbers(joint: Joint, batch: Batch) -> int:
    """That are stored for each of a batch's draws."""
    drawn = {item for item, gap in joint.gaps.items() if np.any(gap[batch.rows])}
    matrices = (part.matrix for part in joint.parts if reads_by_draw(part, drawn))
    return _NUMBERS_FOR_A_DRAW + len(drawn) + sum(x.shape[1] for x in matrices if x is not None)
